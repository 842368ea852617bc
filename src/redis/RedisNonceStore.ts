/** Nonces in Redis, so that many processes can send with one key. */

import type * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { StoreError } from "../errors/request.js"
import { mainIssue } from "../schema/codec/input.js"
import { parseJson } from "../schema/codec/parseJson.js"
import * as NonceStore from "../services/NonceStore.js"
import { furthestAheadMillis, Nonces } from "../venues/hyperliquid/sending/nonces.js"
import { type Connection, configured, connect, type Options } from "./redisConnection.js"

// A window that nobody uses, such as an old session key's, goes after this long. The chain has all that matters.
const idleMillis = 7 * 24 * 60 * 60 * 1000

const readScript = `return {now, redis.call("GET", KEYS[1])}`

// It gives nothing if it wrote, and otherwise what a new read would.
const swapScript = `local stored = redis.call("GET", KEYS[1])
if (stored or "") ~= ARGV[1] then return {now, stored} end
redis.call("SET", KEYS[1], ARGV[2], "PX", ${idleMillis})
return false`

const Snapshot = Schema.Tuple(Schema.Number, Schema.NullOr(Schema.String))

const decodeState = Schema.decodeUnknownEither(NonceStore.State)

const readState = (key: string, text: string): Either.Either<NonceStore.State, StoreError> => {
  const refuse = (problem: string, advice: string): StoreError =>
    new StoreError({ message: `The nonce state under the Redis key ${key} ${problem}. ${advice}` })
  const advice = "Delete the key, or choose another prefix."
  return Either.flatMap(
    Either.mapLeft(parseJson(text), () => refuse("is not JSON", advice)),
    (json) =>
      Either.mapLeft(decodeState(json), (error) => {
        if (Predicate.hasProperty(json, "version") && typeof json.version === "number" && json.version > 1) {
          return refuse(`has format version ${json.version}`, "Upgrade effect-dango in this process.")
        }
        const { path, message } = mainIssue(error)
        return refuse(`has another shape (${path || "value"}: ${message})`, advice)
      }),
  )
}

/** A call of `modify`. `step` gives the new state, and how to answer the caller if that state is written. */
interface Change {
  readonly step: (
    state: NonceStore.State | undefined,
    now: number,
  ) => readonly [answer: () => void, state: NonceStore.State | undefined]
  readonly fail: (failure: Effect.Effect<never, StoreError>) => void
}

/** Dango: each window's state is JSON under one key, and changes by compare-and-set. */
const nonceBackend = ({ prefix, script, timeoutMillis }: Connection): NonceStore.Backend => {
  const read = script(readScript, Snapshot)
  const swap = script(swapScript, Schema.NullOr(Snapshot))
  const waiting = new Map<string, Array<Change>>()

  const apply = Effect.fnUntraced(function* (key: string, changes: ReadonlyArray<Change>) {
    let [now, text] = yield* read([key], [])
    const deadline = now + timeoutMillis
    while (now <= deadline) {
      let state = text === null ? undefined : yield* readState(key, text)
      const before = state
      const answers = changes.map(({ step }) => {
        const [answer, next] = step(state, now)
        state = next ?? state
        return answer
      })
      const conflict = state === before ? null : yield* swap([key], [text ?? "", JSON.stringify(state)])
      if (conflict === null) return answers
      ;[now, text] = conflict
    }
    return yield* new StoreError({
      message: `Other processes kept changing ${key} for ${timeoutMillis} ms. Give each a session key of its own.`,
    })
  })

  // The changes that gather during one write go into the next together, so a process never races itself.
  const drain = Effect.fnUntraced(function* (key: string, queue: Array<Change>) {
    while (queue.length > 0) {
      const changes = queue.splice(0)
      const exit = yield* Effect.exit(apply(key, changes))
      if (exit._tag === "Success") for (const answer of exit.value) answer()
      else for (const { fail } of changes) fail(Effect.failCause(exit.cause))
    }
    waiting.delete(key)
  })

  return {
    modify: (id, step) =>
      Effect.async((resume) => {
        const key = `${prefix}nonces:${id}`
        const change: Change = {
          step: (state, now) => {
            const [result, next] = step(state, now)
            return [() => resume(Effect.succeed(result)), next]
          },
          fail: resume,
        }
        const queue = waiting.get(key)
        if (queue !== undefined) queue.push(change)
        else {
          const first = [change]
          waiting.set(key, first)
          // On a fiber of its own, so that one caller's interruption does not fail the others.
          Effect.runFork(drain(key, first))
        }
      }),
  }
}

// Once it has expired, the venue's clock is past it. Lua would print a number of this size with an exponent.
const nextScript = `local least = tonumber(ARGV[1])
local last = tonumber(redis.call("GET", KEYS[1])) or 0
local nonce = (last >= least and last < least + ${furthestAheadMillis}) and last + 1 or least
redis.call("SET", KEYS[1], string.format("%.0f", nonce), "PX", ${2 * furthestAheadMillis})
return nonce`

/** Hyperliquid: each signing key's last nonce is under one Redis key. */
const hyperliquidNonces = ({ prefix, script }: Connection): Nonces["Type"] => {
  const next = script(nextScript, Schema.Number)
  return (key, atLeast) => next([`${prefix}hyperliquid:nonces:v1:${key}`], [atLeast])
}

export type { Options }

/** The store, on a connection of its own. Provide it to `Dango.layer` or `Hyperliquid.layer`. */
export const layer = (options: Options): Layer.Layer<NonceStore.NonceStore, InvalidInput | StoreError> =>
  Layer.scopedContext(
    Effect.map(connect(options), (connection) =>
      Context.make(NonceStore.NonceStore, NonceStore.make(nonceBackend(connection))).pipe(
        Context.add(Nonces, hyperliquidNonces(connection)),
      ),
    ),
  )

/** `layer` from `Config`. By default it reads `REDIS_URL`, and `DANGO_REDIS_PREFIX` if set. */
export const layerConfig = (
  options?: Config.Config.Wrap<Options>,
): Layer.Layer<NonceStore.NonceStore, InvalidInput | StoreError | ConfigError> => configured(layer, options)
