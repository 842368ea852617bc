/** The file that `download` adds to: what it holds, and how it is made and kept to one writer. */
import { renameSync, statSync } from "node:fs"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { lockFile } from "../node/fileLock.js"
import type * as Market from "../schema/market/Market.js"
import * as Recording from "../simulation/Recording.js"
import { inFile, readStart } from "../simulation/recording/dataFile.js"
import { isRecording } from "../simulation/recording/jsonLines.js"
import { type Failure, failWith } from "./run.js"

/** What a file has, of one market and one interval. Times are in milliseconds. */
export interface Saved {
  readonly candles: number
  readonly rates: number
  readonly symbol?: string
  readonly interval?: Market.Interval
  readonly first?: Market.Candle
  readonly last?: Market.Candle
  /** Of the last event, and of the last rate. */
  readonly time: number
  readonly rateTime: number
}

export const nothingSaved: Saved = { candles: 0, rates: 0, time: 0, rateTime: 0 }

export const withEvent = (saved: Saved, event: Recording.Event): Saved => {
  const time = event.time.epochMillis
  if (event.channel === "funding")
    return { ...saved, symbol: event.symbol, rates: saved.rates + 1, time, rateTime: time }
  if (event.channel !== "candle") return saved
  const { symbol, interval, data } = event
  return { ...saved, symbol, interval, candles: saved.candles + 1, first: saved.first ?? data, last: data, time }
}

const onDisk = <A>(path: string, work: () => A): Effect.Effect<A, Failure> =>
  Effect.try({ try: work, catch: inFile(path) })

/** Reads the whole file, so that nothing is added to one that would not open. Nothing if there is none yet. */
export const readSaved = Effect.fnUntraced(function* (path: string): Effect.fn.Return<Saved | undefined, Failure> {
  const stats = yield* onDisk(path, () => statSync(path, { throwIfNoEntry: false }))
  if (stats === undefined || (stats.isFile() && stats.size === 0)) return undefined
  const refuse = (reason: string) => failWith(`${path} ${reason}, so it was left as it is; choose another --out.`)
  if (!stats.isFile()) return yield* refuse("is not a file")
  const start = yield* Effect.tryPromise({ try: () => readStart(path), catch: inFile(path) })
  if (!isRecording(start)) return yield* refuse("is not a recording")
  return yield* Stream.runFoldEffect(Recording.fromFile(path), nothingSaved, (saved, event) => {
    if (event.channel !== "candle" && event.channel !== "funding") return refuse("has more than candles and funding")
    if (event.symbol !== (saved.symbol ?? event.symbol)) return refuse("has more than one market")
    const isMixed = event.channel === "candle" && event.interval !== (saved.interval ?? event.interval)
    return isMixed ? refuse("has more than one interval") : Effect.succeed(withEvent(saved, event))
  })
})

/** An empty recording, which is whole from the moment that it has its name. */
export const createEmpty = Effect.fnUntraced(function* (path: string): Effect.fn.Return<void, Failure> {
  const draft = `${path}.${process.pid}.new`
  yield* Recording.save(draft, Stream.empty)
  yield* onDisk(path, () => renameSync(draft, path))
}, Effect.uninterruptible)

/** Two runs that overlap, as from cron, would each add the same candles. The lock of a killed one is taken over. */
export const lock = (path: string): Effect.Effect<void, Failure, Scope.Scope> =>
  Effect.acquireRelease(
    onDisk(path, () => lockFile(path, "download")),
    ({ release }) => Effect.sync(release),
  )
