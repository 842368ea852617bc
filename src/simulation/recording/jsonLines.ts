/** Our own format: a first line with the version, and then one event to a line. */
import { type FileHandle, open } from "node:fs/promises"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { mainIssue } from "../../schema/codec/input.js"
import { type Json, member } from "../../schema/codec/Json.js"
import { parseJson } from "../../schema/codec/parseJson.js"
import { Problem, readText } from "./dataFile.js"
import { Event } from "./events.js"

const format = "effect-dango/recording"
const version = 2
/** Version 1 has no `funding` events, and its candles do not say that they are closed. */
const versions: ReadonlyArray<unknown> = [1, version]
const headerOf = (version: unknown): string => JSON.stringify({ format, version })

/** In characters. The widest book of either venue takes a small part of it. */
const maxLineLength = 8 * 2 ** 20

const decodeEvent = Schema.decodeUnknownEither(Event)
const encodeEvent = Schema.encodeEither(Event)

export const isRecording = (start: string): boolean => /^\s*\{[^\n]*"effect-dango\\?\/recording"/.test(start)

const checkVersion = (header: Json, line: number): void => {
  const found = member(header, "version")
  if (versions.includes(found)) return
  throw new Problem(`the recording has version ${JSON.stringify(found)}, and this release reads 1 to ${version}`, line)
}

const unusable = (error: Parameters<typeof mainIssue>[0]): string => {
  const { path, message } = mainIssue(error)
  return `${path || "the event"}: ${message}`
}

export async function* readEvents(path: string): AsyncGenerator<ReadonlyArray<Event>> {
  let line = 0
  let latest = Number.NEGATIVE_INFINITY
  const read = (text: string): ReadonlyArray<Event> => {
    line++
    if (text.trim() === "") return []
    const json = Either.getOrThrowWith(parseJson(text.trim()), ({ message }) => new Problem(`it ${message}`, line))
    if (member(json, "format") === format) {
      checkVersion(json, line)
      return []
    }
    const event = Either.getOrThrowWith(decodeEvent(json), (error) => new Problem(unusable(error), line))
    if (event.time.epochMillis < latest) throw new Problem("its time is before the last event's", line)
    latest = event.time.epochMillis
    return [event.channel === "candle" ? { ...event, data: { closed: true, ...event.data } } : event]
  }

  let rest = ""
  for await (const text of readText(path)) {
    const lines = text.split(/\n|\r(?=\{)/)
    lines[0] = rest + lines[0]
    rest = lines.pop() ?? ""
    if (rest.length > maxLineLength) throw new Problem(`it is longer than ${maxLineLength} characters`, line + 1)
    yield lines.flatMap(read)
  }
  // A recorder that was killed leaves part of a line.
  if (Either.isRight(parseJson(rest))) yield read(rest)
}

interface Writer {
  readonly append: (events: ReadonlyArray<Event>) => Promise<void>
  readonly close: () => Promise<void>
}

/** Makes the file end with a whole line, and gives the time of the event on it. */
const resume = async (file: FileHandle, size: number): Promise<number> => {
  const length = Math.min(size, 2 * maxLineLength)
  const { buffer: tail } = await file.read(Buffer.alloc(length), 0, length, size - length)
  const end = Math.max(tail.lastIndexOf("\n"), tail.lastIndexOf("\r")) + 1
  const isWhole = Either.isRight(parseJson(tail.toString("utf8", end).trim()))
  await (isWhole ? file.appendFile("\n") : file.truncate(size - length + end))
  const last =
    tail
      .toString("utf8", 0, isWhole ? length : end)
      .trimEnd()
      .split(/[\r\n]+/)
      .findLast((line) => !isRecording(line)) ?? ""
  return Either.match(Either.flatMap(parseJson(last), decodeEvent), {
    onLeft: () => 0,
    onRight: ({ time }) => time.epochMillis,
  })
}

/** Starts a recording, or goes on with one. Any other file is left as it is. */
export const openWriter = async (path: string): Promise<Writer> => {
  const file = await open(path, "a+")
  let latest = 0
  try {
    const { size } = await file.stat()
    const { buffer, bytesRead } = await file.read(Buffer.alloc(1_000), 0, 1_000, 0)
    const [firstLine = ""] = buffer
      .toString("utf8", 0, bytesRead)
      .trimStart()
      .split(/[\r\n]/)
    const header = Either.getOrNull(parseJson(firstLine))
    const found = versions.find((each) => member(header, "format") === format && member(header, "version") === each)
    if (size > 0 && found === undefined) {
      throw new Problem(`the file exists, and is not a recording of version 1 to ${version} in plain UTF-8`)
    }
    if (size > 0) latest = await resume(file, size)
    // In an older recording, this line says the version of what follows it.
    if (found !== version) await file.appendFile(`${headerOf(version)}\n`)
  } catch (cause) {
    await file.close()
    throw cause
  }
  const print = (event: Event): string => {
    const json = Either.getOrThrowWith(encodeEvent(event), (error) => new Problem(`cannot save ${unusable(error)}`))
    if (event.time.epochMillis < latest) throw new Problem(`cannot save an event of ${json.time} after a later one`)
    latest = event.time.epochMillis
    return `${JSON.stringify(json)}\n`
  }
  return { append: async (events) => file.appendFile(events.map(print).join("")), close: () => file.close() }
}
