/** The rows of the node's indexer. A field that the node may leave `null` is optional. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { type Named, named, omittable, openEnum, readOnly } from "../codec/combinators.js"
import { decoder } from "../codec/decoder.js"
import { Json, member } from "../codec/Json.js"
import { FromText as Dec } from "../market/Decimal.js"
import { committedEvents } from "./eventTree.js"
import { ContractEvent, CronOutcome } from "./Outcome.js"
import { PerpsEvent } from "./PerpsEvent.js"
import { ErrorText, Gas, HashOrBlank, JsonText, sortedBy } from "./replyFields.js"
import { Address, Count, Denom, FillId, Hash, IsoTime, OrderId, PairId, Uint } from "./Scalar.js"

/** One page of a list. While `hasNextPage` holds, pass `endCursor` as `after` to get the next one. */
export interface Page<A> {
  readonly items: ReadonlyArray<A>
  readonly pageInfo: { readonly hasNextPage: boolean; readonly endCursor?: string }
}

const inBlock = { blockHeight: Count, createdAt: IsoTime }

/** A block's header. */
export const Block = Schema.Struct({ ...inBlock, hash: Hash, appHash: Hash })
export type Block = Named<typeof Block.Type>

const readTarget = Schema.decodeUnknownOption(Schema.Struct({ contract: Address }))

/** One message of a transaction, failed or not. `data` is in wire form, and `orderIdx` counts within the transaction. */
export const Message = readOnly(
  Schema.Struct({ ...inBlock, orderIdx: Count, methodName: Schema.String, senderAddr: Address, data: Json }),
  (row) => {
    // The node never fills its own column for this.
    const target = readTarget(member(row.data, row.methodName))
    return Either.right({ ...row, ...(target._tag === "Some" && { contractAddr: target.value.contract }) })
  },
)
export type Message = Named<typeof Message.Type>

const readContractEvents = decoder(Schema.Array(ContractEvent))

/** A transaction in a block. `contractEvents` are those that were not undone, and `nestedEvents` is the whole tree. */
export const Transaction = readOnly(
  Schema.Struct({
    ...inBlock,
    hash: Hash,
    transactionIdx: Count,
    sender: Address,
    data: Json,
    credential: Json,
    hasSucceeded: Schema.Boolean,
    errorMessage: omittable(ErrorText),
    gasWanted: Gas,
    gasUsed: Gas,
    nestedEvents: omittable(JsonText),
    messages: sortedBy(named<Message>()(Message), (message) => message.orderIdx),
  }),
  (row) =>
    row.nestedEvents === undefined
      ? Either.right<typeof row & { readonly contractEvents?: ReadonlyArray<ContractEvent> }>(row)
      : Either.map(readContractEvents(committedEvents(row.nestedEvents)), (contractEvents) => ({
          ...row,
          contractEvents,
        })),
)
export type Transaction = Named<typeof Transaction.Type>

const Origin = readOnly(Count, (code) =>
  Either.right<"cron" | "tx" | (string & {})>(code === 0 ? "cron" : code === 1 ? "tx" : String(code)),
)

const readContractEvent = decoder(Schema.Struct({ contract_event: ContractEvent }))

/**
 * Any event of a block, undone ones too: it took effect only if `commitmentStatus` is `committed`.
 * `blockHeight` and `eventIdx` identify it. `contractEvent` is there when `type` is `contract_event`.
 */
export const Event = readOnly(
  Schema.Struct({
    ...inBlock,
    eventIdx: Count,
    type: Schema.String,
    method: omittable(Schema.String),
    eventStatus: openEnum("ok", "failed", "nested_failed", "handled"),
    commitmentStatus: openEnum("committed", "failed", "reverted"),
    transactionType: Origin,
    transactionIdx: Count,
    messageIdx: omittable(Count),
    data: Json,
    transaction: omittable(Schema.Struct({ hash: Hash })),
  }),
  ({ transaction, ...row }) =>
    Either.map(row.type === "contract_event" ? readContractEvent(row.data) : Either.right(undefined), (inner) => ({
      ...row,
      ...(transaction && { txHash: transaction.hash }),
      ...(inner && { contractEvent: inner.contract_event }),
    })),
)
export type Event = Named<typeof Event.Type>

/** A block with its transactions, its events and the outcomes of its scheduled runs, each in order. */
export const BlockDetails = readOnly(
  Schema.Struct({
    ...Block.fields,
    transactions: sortedBy(named<Transaction>()(Transaction), (transaction) => transaction.transactionIdx),
    flattenEvents: sortedBy(named<Event>()(Event), (event) => event.eventIdx),
    cronsOutcomes: Schema.Array(Schema.compose(JsonText, CronOutcome, { strict: false })),
  }),
  ({ flattenEvents, cronsOutcomes, ...block }) =>
    Either.right({ ...block, events: flattenEvents, cronOutcomes: cronsOutcomes }),
)
export type BlockDetails = Named<typeof BlockDetails.Type>

const Owned = Schema.Struct({ users: Schema.Array(Schema.Struct({ userIndex: Count })) })

/** One coin that moved, in base units. A side has a user index if it is a user's account. A cron's has no `txHash`. */
export const Transfer = readOnly(
  Schema.Struct({
    ...inBlock,
    idx: Count,
    txHash: HashOrBlank,
    fromAddress: Address,
    toAddress: Address,
    denom: Denom,
    amount: Uint,
    fromAccount: omittable(Owned),
    toAccount: omittable(Owned),
  }),
  ({ fromAccount, toAccount, ...row }) =>
    Either.right({
      ...row,
      ...(fromAccount?.users[0] && { fromUserIndex: fromAccount.users[0].userIndex }),
      ...(toAccount?.users[0] && { toUserIndex: toAccount.users[0].userIndex }),
    }),
)
export type Transfer = Named<typeof Transfer.Type>

const created = { createdBlockHeight: Count, createdAt: IsoTime }
const account = { ...created, accountIndex: Count, address: Address, createdTxHash: HashOrBlank }

/** An account. `userIndex` is its owner's, unless the indexer never saw that user register. */
export const Account = readOnly(Schema.Struct({ ...account, ...Owned.fields }), ({ users, ...row }) =>
  Either.right({ ...row, ...users[0] }),
)
export type Account = Named<typeof Account.Type>

/** A user, with their present keys and their accounts, oldest first. */
export const User = Schema.Struct({
  ...created,
  userIndex: Count,
  publicKeys: sortedBy(
    Schema.Struct({
      ...created,
      keyHash: Hash,
      publicKey: Schema.String,
      keyType: openEnum("SECP256K1", "SECP256R1", "ETHEREUM"),
    }),
    (key) => key.createdBlockHeight,
  ),
  accounts: sortedBy(Schema.Struct(account), (row) => row.accountIndex),
})
export type User = Named<typeof User.Type>

/** The length of a candle. Weeks start on Sunday, UTC. */
export const CandleInterval = Schema.Literal(
  "ONE_SECOND",
  "ONE_MINUTE",
  "FIVE_MINUTES",
  "FIFTEEN_MINUTES",
  "ONE_HOUR",
  "FOUR_HOURS",
  "ONE_DAY",
  "ONE_WEEK",
)
export type CandleInterval = typeof CandleInterval.Type

/** Trade prices over one interval. `open` is the previous close, and the volumes count one side of each match. */
export const PerpsCandle = Schema.Struct({
  pairId: PairId,
  interval: CandleInterval,
  timeStart: IsoTime,
  timeEnd: IsoTime,
  minBlockHeight: Count,
  maxBlockHeight: Count,
  open: Dec,
  high: Dec,
  low: Dec,
  close: Dec,
  volume: Dec,
  volumeUsd: Dec,
})
export type PerpsCandle = Named<typeof PerpsCandle.Type>

/** One side of a match. `fillId` and `isMaker` identify it; `tradeIdx` changes when the node restarts. */
export const PerpsTrade = Schema.Struct({
  ...inBlock,
  tradeIdx: Count,
  orderId: OrderId,
  pairId: PairId,
  user: Address,
  fillPrice: Dec,
  fillSize: Dec,
  closingSize: Dec,
  openingSize: Dec,
  realizedPnl: Dec,
  realizedFunding: omittable(Dec),
  fee: Dec,
  fillId: omittable(FillId),
  isMaker: omittable(Schema.Boolean),
})
export type PerpsTrade = Named<typeof PerpsTrade.Type>

const readPerpsEvent = decoder(PerpsEvent)

/** A fill, liquidation or deleveraging. `blockHeight` and `idx` identify it. A triggered order's has no `txHash`. */
export const PerpsEventRow = readOnly(
  Schema.Struct({
    ...inBlock,
    idx: Count,
    txHash: HashOrBlank,
    userAddr: Address,
    pairId: PairId,
    eventType: Schema.String,
    data: Json,
  }),
  ({ eventType, data, ...row }) =>
    Either.map(readPerpsEvent({ type: eventType, data }), (event) => ({ ...row, event })),
)
export type PerpsEventRow = Named<typeof PerpsEventRow.Type>

/** The last 24 hours of a pair, by trade prices. `volume24H` is USD and `priceChange24H` a percentage. */
export const PerpsPairStats = Schema.Struct({
  pairId: PairId,
  currentPrice: omittable(Dec),
  price24HAgo: omittable(Dec),
  volume24H: Dec,
  priceChange24H: omittable(Dec),
})
export type PerpsPairStats = Named<typeof PerpsPairStats.Type>

/** USD totals over a span of time. The exchange's revenue is `protocolFee` plus `vaultFee`. */
export const FeesAndRevenue = Schema.Struct({
  from: IsoTime,
  to: IsoTime,
  feeEventsCount: Count,
  protocolFee: Dec,
  vaultFee: Dec,
  refereeRebate: Dec,
  referrerPayout: Dec,
  volumeUsd: Dec,
})
export type FeesAndRevenue = Named<typeof FeesAndRevenue.Type>
