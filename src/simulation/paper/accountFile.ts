/**
 * Keeps a paper account in a file of JSON Lines. Each change is added as one line before anyone hears of it, so a
 * process that is killed loses nothing that it was told.
 */
import {
  appendFileSync,
  existsSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs"
import { resolve } from "node:path"
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Runtime from "effect/Runtime"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { StoreError } from "../../errors/request.js"
import { RecentMap } from "../../internal/recentMap.js"
import { lockFile } from "../../node/fileLock.js"
import { describe, mainIssue } from "../../schema/codec/input.js"
import { accountOf, marksOf, restore, SavedAccount, type SavedKey, SavedLine } from "./savedAccount.js"
import { maxKeys, type Paper } from "./state.js"

export interface AccountFile {
  /** The orders that have had their result, by idempotency key. */
  readonly keys: ReadonlyMap<string, SavedKey>
  /** It is written with the next `save`, in one line with its fills. */
  readonly addKey: (key: SavedKey) => void
  /** Writes what has changed, if anything has. A failure is logged, and made up for by the next `save`. */
  readonly save: () => void
  /** Why the file lacks a change, while it does. */
  readonly failure: () => StoreError | undefined
  /** Fails if the file cannot be written now. Run it before a change that could be refused. */
  readonly checkWritable: Effect.Effect<void, StoreError>
}

const format = "effect-dango/paper-account"
const version = 1

// The file is written afresh once it has doubled and grown by this many bytes, so a change costs the same at any age.
const slackBytes = 2 ** 20
const entriesPerLine = 100

const decodeHeader = Schema.decodeUnknownEither(
  Schema.parseJson(
    Schema.Struct({ format: Schema.Literal(format), version: Schema.Int, provider: Schema.optional(Schema.String) }),
  ),
)
const parseJson = Schema.decodeUnknownEither(Schema.parseJson())
const decodeLine = Schema.decodeUnknownEither(SavedLine)
const encodeLine = Schema.encodeSync(Schema.parseJson(SavedLine))
const encodeAccount = Schema.encodeSync(Schema.parseJson(SavedAccount))

/** Gives the file's lines after its header, or why it cannot be used. */
const parse = (text: string, provider: string): Either.Either<ReadonlyArray<SavedLine>, string> =>
  Either.gen(function* () {
    const rows = text.split("\n")
    const start = rows.findIndex((row) => row.trim() !== "")
    if (start < 0) return yield* Either.left("it is empty; delete it to start a new account")
    const header = yield* Either.mapLeft(
      decodeHeader(rows[start]),
      () => "its first line is not that of a saved paper account",
    )
    if (header.version !== version)
      return yield* Either.left(`it has version ${header.version}, and this release reads ${version}`)
    if (header.provider !== provider)
      return yield* Either.left(`its account trades on ${describe(header.provider)}, not on ${describe(provider)}`)
    const lines: Array<SavedLine> = []
    for (const [at, row] of rows.entries()) {
      if (at <= start || row.trim() === "") continue
      const json = parseJson(row)
      // A last line with no end was cut as it was written, so nobody has heard of its change.
      if (Either.isLeft(json) && at === rows.length - 1) break
      const line = decodeLine(yield* Either.mapLeft(json, () => `line ${at + 1} is not JSON`))
      lines.push(
        yield* Either.mapLeft(line, (error) => {
          const { path, message } = mainIssue(error)
          return `line ${at + 1}, ${path}: ${message}`
        }),
      )
    }
    return lines
  })

const reasonOf = (cause: unknown): string => (cause instanceof Error ? cause.message : String(cause))

/** Restores `paper` from the file, or starts the file if there is none. It is kept until the scope closes. */
export const openAccountFile = Effect.fnUntraced(function* (
  given: string,
  provider: string,
  paper: Paper,
): Effect.fn.Return<AccountFile, StoreError, Scope.Scope> {
  const runtime = yield* Effect.runtime()
  const failure = (cause: unknown): StoreError =>
    new StoreError({ message: `The paper account in ${given} cannot be opened: ${reasonOf(cause)}`, cause })
  const keys = new RecentMap<string, SavedKey>(maxKeys)

  // Two names for one file must come to one lock.
  const path = yield* Effect.try({
    try: () => (existsSync(given) ? realpathSync(given) : resolve(given)),
    catch: failure,
  })
  const lock = yield* Effect.acquireRelease(
    Effect.try({ try: () => lockFile(path, "program"), catch: failure }),
    ({ release }) => Effect.ignoreLogged(Effect.try(release)),
  )
  const text = yield* Effect.try({
    try: () => (existsSync(path) ? new TextDecoder("utf-8", { fatal: true }).decode(readFileSync(path)) : undefined),
    catch: failure,
  })
  if (text !== undefined) {
    const lines = yield* Either.mapLeft(parse(text, provider), failure)
    const state = lines.at(-1)?.state
    if (state === undefined) return yield* failure("it is cut short, and ends before the account's state")
    restore(paper, state.account, state.marks)
    for (const entry of lines.flatMap(({ history = [] }) => history)) paper.ledger.push(entry)
    for (const each of lines.flatMap((line) => line.keys ?? [])) keys.set(each.key, each)
  }

  let newKeys: Array<SavedKey> = []
  let saved = { account: "", entries: 0 }
  let [bytes, maxBytes] = [0, 0]
  let unsaved: StoreError | undefined
  let isClosed = false

  const writeAfresh = (state: SavedLine["state"]): void => {
    const lines: ReadonlyArray<SavedLine> = [
      ...Arr.chunksOf(paper.ledger, entriesPerLine).map((history) => ({ history })),
      ...Arr.chunksOf(keys.values(), entriesPerLine).map((keys) => ({ keys })),
      { state },
    ]
    const whole = `${[JSON.stringify({ format, version, provider }), ...lines.map((line) => encodeLine(line))].join("\n")}\n`
    const draft = `${path}.${process.pid}.tmp`
    try {
      writeFileSync(draft, whole, { flush: true })
      renameSync(draft, path)
    } finally {
      rmSync(draft, { force: true })
    }
    bytes = Buffer.byteLength(whole)
    maxBytes = 2 * bytes + slackBytes
  }

  // A file of another size has had a failed write, or an edit, and a line added to it would not fit.
  const isAsWritten = (): boolean => statSync(path, { throwIfNoEntry: false })?.size === bytes

  const write = (isWhole: boolean): void => {
    const account = accountOf(paper)
    const now = { account: encodeAccount(account), entries: paper.ledger.length }
    if (!isWhole && newKeys.length === 0 && now.account === saved.account && now.entries === saved.entries) return
    lock.check()
    const state = { account, marks: marksOf(paper) }
    if (isWhole || bytes > maxBytes || !isAsWritten()) writeAfresh(state)
    else {
      const line = `${encodeLine({ history: paper.ledger.slice(saved.entries), keys: newKeys, state })}\n`
      appendFileSync(path, line)
      bytes += Buffer.byteLength(line)
    }
    ;[saved, newKeys] = [now, []]
  }

  const notSaved = (cause: unknown): StoreError =>
    new StoreError({ message: `The paper account cannot be saved in ${given}: ${reasonOf(cause)}`, cause })

  const save = (isWhole: boolean): void => {
    const written = Either.try({ try: () => isClosed || write(isWhole), catch: notSaved })
    const error = Either.isLeft(written) ? written.left : undefined
    if (error !== undefined && (isWhole || unsaved === undefined))
      Runtime.runFork(runtime, Effect.logError(error.message))
    unsaved = error
  }

  const checkWritable = Effect.try({
    try: () => {
      if (isClosed) throw new Error("its layer has closed")
      lock.check()
      write(!isAsWritten())
      appendFileSync(path, "")
    },
    catch: notSaved,
  })

  yield* Effect.try({ try: () => write(true), catch: failure })
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      save(true)
      isClosed = true
    }),
  )
  return {
    keys,
    addKey: (each) => {
      keys.set(each.key, each)
      newKeys.push(each)
    },
    save: () => save(false),
    failure: () => unsaved,
    checkWritable,
  }
})
