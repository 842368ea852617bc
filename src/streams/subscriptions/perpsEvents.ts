/** The perps contract's committed events, from the indexer's feed of events or from `/ws`. */
import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { WsError } from "../../errors/WsError.js"
import { mapEither } from "../../internal/mapEither.js"
import { IdArg, type IdInput } from "../../schema/arguments.js"
import type * as Indexed from "../../schema/Indexed.js"
import { Json } from "../../schema/Json.js"
import type { FullBlock } from "../../schema/Outcome.js"
import * as PerpsEvent from "../../schema/PerpsEvent.js"
import { Address, Count, IsoTime, PairId } from "../../schema/Scalar.js"
import { decodeFrame } from "../../transport/socket/decodeFrame.js"
import { nativeRequest } from "./carriers.js"
import type { FeedContext, Live } from "./context.js"
import { type EventFilter, matches } from "./eventFilter.js"
import type { Source } from "./follow.js"
import { blockHistory } from "./history.js"
import { blockHeightOf, eventSource, followed } from "./indexerFeeds.js"
import { anyOf, type Since, since } from "./options.js"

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
  /** Its place in the block. Places rise, with gaps, and the two APIs count them differently. */
  readonly index: number
  readonly event: Event
}

interface Undecoded extends Omit<PerpsEventAt, "event"> {
  readonly event: { readonly type: string; readonly data: Json }
}

const readEvent = decodeFrame(PerpsEvent.PerpsEvent)

const Options = Schema.Struct({
  ...since,
  users: Schema.optional(anyOf(Address)),
  pairIds: Schema.optional(anyOf(PairId)),
  types: Schema.optional(
    anyOf(
      Schema.String.pipe(Schema.filter(PerpsEvent.isTag, { message: () => 'expected a tag such as "OrderFilled"' })),
    ),
  ),
  orderIds: Schema.optional(anyOf(IdArg)),
  clientOrderIds: Schema.optional(anyOf(IdArg)),
})

type Checked = typeof Options.Type

const filterOf = (perps: Address, options: Checked): ReadonlyArray<EventFilter> => {
  const checks: ReadonlyArray<readonly [ReadonlyArray<string>, ReadonlyArray<string> | undefined]> = [
    [["contract"], [perps]],
    [["type"], options.types?.map(PerpsEvent.wireType)],
    [["data", "user"], options.users],
    [["data", "pair_id"], options.pairIds],
    [["data", "order_id"], options.orderIds],
    [["data", "client_order_id"], options.clientOrderIds],
  ]
  const data = checks.flatMap(([path, anyOf]) => (anyOf ? [{ path: ["contract_event", ...path], anyOf }] : []))
  return [{ type: "contract_event", data }]
}

const decodeAll = (rows: ReadonlyArray<Undecoded>): Either.Either<ReadonlyArray<PerpsEventAt>, WsError> =>
  Either.all(rows.map((row) => Either.map(readEvent(row.event), (event) => ({ ...row, event }))))

/** The same source, with the wanted rows picked out and decoded. */
const decoded = <Row>(source: Source<Row>, pick: (row: Row) => ReadonlyArray<Undecoded>): Source<PerpsEventAt> => ({
  request: source.request,
  decode: (payload) => Either.flatMap(source.decode(payload), (rows) => decodeAll(rows.flatMap(pick))),
  history: (from, to) =>
    mapEither(source.history(from, to), ({ through, events }) =>
      Either.map(decodeAll(events.flatMap(pick)), (events) => ({ through, events })),
    ),
})

const committed = ({ blockHeight, createdAt, eventIdx, commitmentStatus, contractEvent }: Indexed.Event) =>
  commitmentStatus === "committed" && contractEvent !== undefined
    ? [{ blockHeight, createdAt, index: eventIdx, event: contractEvent }]
    : []

const readFrame = decodeFrame(
  Schema.Struct({
    blockHeight: Count,
    createdAt: IsoTime,
    events: Schema.Array(Schema.Struct({ idx: Count, eventType: Schema.String, data: Json })),
  }),
)

const nativeSource = (context: FeedContext, perps: Address, options: Checked): Source<Undecoded> => {
  const { types, ...lists } = options
  const eventTypes = types?.map(PerpsEvent.wireType)
  const filter = filterOf(perps, options)
  // Numbered as the node numbers them: all of the contract's, in transactions and then in scheduled runs.
  const eventsOf = ({ block: { info }, outcome }: FullBlock): ReadonlyArray<Undecoded> =>
    [...outcome.txOutcomes, ...outcome.cronOutcomes]
      .flatMap((each) => each.contractEvents)
      .filter((event) => event.contract === perps)
      .map((event, index) => ({ blockHeight: info.height, createdAt: info.timestamp, index, event }))
      .filter(({ event }) => matches(filter, "contract_event", { contract_event: event }))
  return {
    request: (since) => nativeRequest({ ...lists, type: "perpsEvents", eventTypes, since }),
    decode: (payload) =>
      Either.map(readFrame(payload), ({ events, ...block }) =>
        events.map(({ idx, eventType, data }) => ({ ...block, index: idx, event: { type: eventType, data } })),
      ),
    history: blockHistory(context, eventsOf),
  }
}

export interface PerpsEventFeeds {
  readonly perpsEvents: (options?: PerpsEventsOptions) => Live<PerpsEventAt>
}

export const perpsEventFeeds = (context: FeedContext): PerpsEventFeeds => {
  const protocol = context.api === "rest" ? "native" : "graphql"
  return {
    perpsEvents: followed(context, Options, { protocol, heightOf: blockHeightOf }, (options) =>
      Effect.map(context.info.appConfig, ({ addresses: { perps } }) =>
        protocol === "native"
          ? decoded(nativeSource(context, perps, options), (row) => [row])
          : decoded(eventSource(context, filterOf(perps, options)), committed),
      ),
    ),
  }
}
