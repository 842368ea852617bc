/** The perps contract's committed events. */
import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { WsError } from "../../errors/WsError.js"
import { IdArg, type IdInput } from "../../schema/codec/arguments.js"
import { Json, member } from "../../schema/codec/Json.js"
import type { ContractEvent } from "../../schema/dango/Outcome.js"
import * as PerpsEvent from "../../schema/dango/PerpsEvent.js"
import { isTag } from "../../schema/dango/perpsPayloads.js"
import { Address, Count, IsoTime, PairId } from "../../schema/dango/Scalar.js"
import { decodeFrame } from "../../transport/socket/decodeFrame.js"
import { nodeHistory } from "./blockHistory.js"
import { blockHeightOf, eventFeed, type Sources } from "./eventFeed.js"
import { anyOf, type FeedContext, type Live, type Since, since } from "./feedContext.js"
import type { EventBlocks } from "./indexerFeeds.js"

/** Which perps events. An event must match every list that is given, and one that lacks the field does not. */
export interface PerpsEventsOptions extends Since {
  readonly users?: ReadonlyArray<string> | undefined
  readonly pairIds?: ReadonlyArray<string> | undefined
  /** Such as `"OrderFilled"`. */
  readonly types?: ReadonlyArray<PerpsEvent.Tag> | undefined
  readonly orderIds?: ReadonlyArray<IdInput> | undefined
  /** These are unique only for one user, so give `users` too. */
  readonly clientOrderIds?: ReadonlyArray<IdInput> | undefined
}

/** A perps event that took effect, and where. */
export interface PerpsEventAt<Event = PerpsEvent.PerpsEvent> {
  readonly blockHeight: number
  /** The block's time. */
  readonly createdAt: DateTime.Utc
  /** Its place among the contract's events in the block, in the order in which they happened. */
  readonly index: number
  readonly event: Event
}

export interface PerpsEventFeeds {
  readonly perpsEvents: (options?: PerpsEventsOptions) => Live<PerpsEventAt>
}

type Undecoded = PerpsEventAt<{ readonly type: string; readonly data: Json }>

const readEvent = decodeFrame(PerpsEvent.PerpsEvent)

const readFrame = decodeFrame(
  Schema.Struct({
    blockHeight: Count,
    createdAt: IsoTime,
    events: Schema.Array(Schema.Struct({ idx: Count, eventType: Schema.String, data: Json })),
  }),
)

const Options = Schema.Struct({
  ...since,
  users: Schema.optional(anyOf(Address)),
  pairIds: Schema.optional(anyOf(PairId)),
  types: Schema.optional(
    anyOf(Schema.String.pipe(Schema.filter(isTag, { message: () => 'expected a tag such as "OrderFilled"' }))),
  ),
  orderIds: Schema.optional(anyOf(IdArg)),
  clientOrderIds: Schema.optional(anyOf(IdArg)),
})

type Checked = typeof Options.Type

const allows = (wanted: ReadonlyArray<Json> | undefined, value: Json | undefined): boolean =>
  wanted === undefined || (value !== undefined && wanted.includes(value))

const sourcesOf = (
  context: FeedContext,
  fromEvents: EventBlocks,
  perps: Address,
  { users, pairIds, orderIds, clientOrderIds, types }: Checked,
): Sources<PerpsEventAt> => {
  const eventTypes = types?.map(PerpsEvent.wireType)

  const isWanted = ({ event: { type, data } }: Undecoded): boolean =>
    allows(eventTypes, type) &&
    allows(users, member(data, "user")) &&
    allows(pairIds, member(data, "pair_id")) &&
    allows(orderIds, member(data, "order_id")) &&
    allows(clientOrderIds, member(data, "client_order_id"))

  const pick = (rows: ReadonlyArray<Undecoded>): Either.Either<ReadonlyArray<PerpsEventAt>, WsError> =>
    Either.all(rows.filter(isWanted).map((row) => Either.map(readEvent(row.event), (event) => ({ ...row, event }))))

  /** `happened` has the events of every contract: the transactions', and then cron's. */
  const inBlock = (blockHeight: number, createdAt: DateTime.Utc, happened: ReadonlyArray<ContractEvent>) =>
    pick(
      happened
        .filter((event) => event.contract === perps)
        .map((event, index) => ({ blockHeight, createdAt, index, event })),
    )

  return {
    ws: {
      type: "perpsEvents",
      filter: { users, pairIds, orderIds, clientOrderIds, eventTypes },
      decode: (payload) =>
        Either.flatMap(readFrame(payload), ({ events, ...block }) =>
          Either.map(
            pick(
              events.map(({ idx, eventType, data }) => ({ ...block, index: idx, event: { type: eventType, data } })),
            ),
            (events) => ({ height: block.blockHeight, events }),
          ),
        ),
      history: nodeHistory(context, ({ block: { info }, outcome: { txOutcomes, cronOutcomes } }) =>
        inBlock(
          info.height,
          info.timestamp,
          [...txOutcomes, ...cronOutcomes].flatMap((outcome) => outcome.contractEvents),
        ),
      ),
    },
    indexed: fromEvents(({ blockHeight, flattenEvents }) => {
      // The indexer numbers cron's events first, though cron runs last.
      const committed = flattenEvents
        .filter((event) => event.commitmentStatus === "committed")
        .sort((a, b) => Number(a.transactionType === "cron") - Number(b.transactionType === "cron"))
      const [first] = committed
      if (first === undefined) return Effect.succeed([])
      return inBlock(
        blockHeight,
        first.createdAt,
        committed.flatMap((event) => event.contractEvent ?? []),
      )
    }),
  }
}

export const perpsEventFeeds = (context: FeedContext, fromEvents: EventBlocks): PerpsEventFeeds => ({
  perpsEvents: eventFeed(context, Options, {
    heightOf: blockHeightOf,
    isOnWs: true,
    sources: Effect.fnUntraced(function* (options) {
      const { addresses } = yield* context.info.appConfig
      yield* Effect.forkScoped(context.warnIfUnlisted(options.pairIds ?? []))
      return sourcesOf(context, fromEvents, addresses.perps, options)
    }),
  }),
})
