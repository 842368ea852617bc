/** What every feed of Dango's node is built on: its services, its options, and how its work over HTTP fails. */

import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError } from "../../errors/request.js"
import { WsError } from "../../errors/WsError.js"
import { once } from "../../internal/shared.js"
import { raceFirst } from "../../internal/timeout.js"
import { DurationArg, PositiveU32Arg } from "../../schema/codec/arguments.js"
import { checkInput, describe } from "../../schema/codec/input.js"
import type { JsonObject } from "../../schema/codec/Json.js"
import { Count } from "../../schema/dango/Scalar.js"
import type { Archive } from "../../services/Archive.js"
import type { Indexer } from "../../services/Indexer.js"
import type { Info } from "../../services/Info.js"
import type { NodeHttp } from "../../services/nodeHttp.js"
import type { NodeSockets } from "../../services/socket/nodeSockets.js"
import { makeListing } from "../../trading/feed/listing.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import { isOutage, retryOutage } from "../../transport/retry.js"
import type { Pool, Slot } from "../../transport/socket/sockets.js"

/** A stream that runs until it is ended or fails. */
export type Live<A> = Stream.Stream<A, WsError | InvalidInput>

export interface FeedContext {
  readonly api: "graphql" | "rest"
  readonly sockets: NodeSockets
  readonly http: NodeHttp
  readonly info: Info["Type"]
  readonly indexer: Indexer["Type"]
  readonly policy: Effect.Effect<Policy>
  readonly archive: Archive["Type"] | undefined
  readonly opensWs: OpensWs
  /** Logs a warning for each pair that the node does not list. */
  readonly warnIfUnlisted: (pairIds: ReadonlyArray<string>) => Effect.Effect<void>
}

/** What a feed's work over HTTP can fail with. */
export type FetchError = RequestError | InvalidInput | WsError

/** An error as the end of a stream. */
export const asWsError = (error: FetchError): WsError => {
  if (error._tag === "WsError") return error
  const isShape = error._tag === "ServerError" && /Decode|Limit/.test(error.reason)
  const reason = isShape ? "Decode" : error._tag === "GraphQLError" && !isOutage(error) ? "Subscription" : "Transport"
  return new WsError({ reason, message: error.message, cause: error })
}

const gap = (why: string, cause?: unknown): WsError =>
  new WsError({ reason: "Gap", message: `Events were missed, and ${why}`, cause })

/** Work over HTTP without which events would be missed. */
export const orGap = <A>(context: FeedContext, work: Effect.Effect<A, FetchError>): Effect.Effect<A, WsError> =>
  Effect.mapError(retryOutage(context.policy, work), (error) =>
    error._tag === "WsError" ? error : gap(`they could not be fetched: ${error.message}`, error),
  )

/** Gives an indexer that lags half a minute to write what is `missing`, and then fails with `Gap`. */
export const awaitIndexed = <A, E>(
  read: Effect.Effect<A, E>,
  isThere: (value: A) => boolean,
  missing: () => string,
): Effect.Effect<A, E | WsError> =>
  read.pipe(
    Effect.repeat({ schedule: Schedule.passthrough<unknown, A, never>(indexerPolls()), until: isThere }),
    Effect.filterOrFail(isThere, () => gap(`the server does not have ${missing()}.`)),
  )

/** A poll for a block is no retry, so it keeps a steady pace. */
const indexerPolls = (): Schedule.Schedule<unknown> =>
  Schedule.intersect(Schedule.spaced("1 second"), Schedule.recurs(29))

/** Where a feed of events starts. */
export interface Since {
  /** The first block to deliver, however old. */
  readonly since?: number | undefined
}

/** How a feed is polled while there is no socket. */
export interface Polled {
  /** The time between polls. Default 3 seconds for trades, and 5 for the others. */
  readonly httpInterval?: Duration.DurationInput | undefined
}

/** How often a standing query runs. */
export interface Standing extends Polled {
  /** The node runs it once in this many blocks. Default 1. */
  readonly blockInterval?: number | undefined
}

export const since = { since: Schema.optional(Count) }
export const polled = { httpInterval: Schema.optional(DurationArg) }
export const standing = { ...polled, blockInterval: Schema.optional(PositiveU32Arg) }

/** A list to match against. An empty one would match nothing, and the stream would stay silent. */
export const anyOf = <A, I>(item: Schema.Schema<A, I>): Schema.Schema<ReadonlyArray<A>, ReadonlyArray<I>> =>
  Schema.Array(item).pipe(Schema.filter((items) => items.length > 0 || "expected at least one value"))

/** A feed that checks its options when it is run. `key` is the same for options that mean the same. */
export const feed = <Checked, Given, A>(
  schema: Schema.Schema<Checked, Given>,
  open: (options: Checked, key: string) => Live<A>,
): ((options?: Given) => Live<A>) => {
  const check = checkInput(Schema.make<Checked, unknown>(schema.ast), "options")
  return (options) =>
    Stream.suspend(() =>
      Either.match(check(options ?? {}), {
        onLeft: Stream.fail,
        onRight: (checked) => open(checked, JSON.stringify(checked)),
      }),
    )
}

/** Waits until a slot's `/ws` socket opens, or until it is clear that the node has none. */
type OpensWs = (slot: Slot<JsonObject>) => Effect.Effect<boolean, WsError>

/** A schedule of its own gives it a socket of its own. */
const opensAtOnce = (pool: Pool<JsonObject>): Effect.Effect<boolean> =>
  pool.reserve().pipe(
    Effect.flatMap((slot) => slot.connection),
    Effect.scoped,
    RetryPolicy.locally({ reconnects: Schedule.recurs(0) }),
    Effect.isSuccess,
  )

const notYet = (): WsError => new WsError({ reason: "Transport", message: "Neither socket of the node opens." })

/** Tells a node without `/ws` from one that is down. A browser is not told why a handshake failed. */
export const makeOpensWs = (sockets: NodeSockets, policy: Effect.Effect<RetryPolicy.Policy>): OpensWs => {
  const hasOnlyGraphQL = Effect.gen(function* () {
    return (yield* opensAtOnce(sockets.graphql)) && !(yield* opensAtOnce(sockets.native))
  })
  const probe: Effect.Effect<void, WsError> = Effect.flatMap(hasOnlyGraphQL, (only) => (only ? Effect.void : notYet()))
  const foundOnlyGraphQL = once(
    Effect.flatMap(policy, ({ reconnects }) => Effect.retry(probe, reconnects)).pipe(
      Effect.orElse(() => Effect.never),
      Effect.delay("1 second"),
      Effect.zipRight(Effect.logWarning("The node has no /ws, so its feeds run over GraphQL.")),
    ),
  )
  return (slot) =>
    raceFirst(Effect.as(slot.connection, true), Effect.as(foundOnlyGraphQL, false)).pipe(
      Effect.catchAll((error) => Effect.flatMap(hasOnlyGraphQL, (only) => (only ? Effect.succeed(false) : error))),
    )
}

/** The node takes a subscription to any pair and says nothing. The pair may be listed later, so this only warns. */
export const makeWarnIfUnlisted = (info: Info["Type"]): FeedContext["warnIfUnlisted"] => {
  const listing = makeListing(Effect.suspend(() => Effect.map(info.pairParams, Object.keys)))
  return Effect.fnUntraced(function* (pairIds) {
    if (pairIds.length === 0) return
    const listed = yield* listing((listed) => pairIds.every((pairId) => listed.includes(pairId)))
    for (const pairId of pairIds.filter((pairId) => !listed.includes(pairId))) {
      yield* Effect.logWarning(
        `The node lists no pair ${describe(pairId)}, so its stream has nothing to give. It lists ${listed.join(", ")}.`,
      )
    }
  }, Effect.ignore)
}
