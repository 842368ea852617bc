/** An account's fills on Dango. Auto-deleveraging moves a position with no order, and counts as one too. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { WsError } from "../../../errors/WsError.js"
import { mapEither } from "../../../internal/mapEither.js"
import { printTrimmed } from "../../../schema/decimalText.js"
import type { PerpsEventRow } from "../../../schema/Indexed.js"
import type * as Market from "../../../schema/Market.js"
import type { PerpsEvent } from "../../../schema/PerpsEvent.js"
import { checkAddress } from "../../../services/queries/contractQuery.js"
import type { PerpsEventAt } from "../../../streams/Subscriptions.js"
import { classify } from "../../../trading/feed/classify.js"
import { outlastStore, rowsOutlastStore } from "../../../trading/feed/outlastStore.js"
import type { Params, ReadError, SubscribeError } from "../../../trading/feed/provider.js"
import { type Client, inBlocks } from "./client.js"
import { assetOf } from "./markets.js"

type Fills = ReadonlyArray<Market.Fill>

/** The order id under which a liquidation trades. */
export const noOrder = "0"

const zero = BigDecimal.make(0n, 0)

/** What an event did to a position. */
export interface PositionChange {
  readonly pairId: string
  /** Negative for a sell. */
  readonly traded: BigDecimal.BigDecimal
  readonly remainingPositionSize?: BigDecimal.BigDecimal
  readonly fillId?: string
  readonly fillPrice: BigDecimal.BigDecimal
  readonly realizedPnl: BigDecimal.BigDecimal
  readonly orderId?: string
  readonly clientOrderId?: string
  readonly fee?: BigDecimal.BigDecimal
  readonly isMaker?: boolean
}

export const positionChangeOf = (event: PerpsEvent): PositionChange | undefined => {
  if (event._tag === "OrderFilled") return { ...event, traded: event.fillSize }
  if (event._tag === "Deleveraged") return { ...event, traded: event.closingSize }
  if (event._tag !== "Liquidated" || event.adlPrice === undefined || BigDecimal.isZero(event.adlSize)) return undefined
  return { ...event, traded: event.adlSize, fillPrice: event.adlPrice, realizedPnl: event.adlRealizedPnl }
}

export const toFills = ({ event, blockHeight, index, createdAt }: PerpsEventAt): Fills => {
  const trade = positionChangeOf(event)
  if (trade === undefined) return []
  const { pairId, traded, remainingPositionSize: left, orderId = noOrder, clientOrderId, isMaker } = trade
  const startPosition = left === undefined ? undefined : BigDecimal.subtract(left, traded)
  return [
    {
      // The indexer's list counts `index` its own way, so it is the last resort.
      id: trade.fillId ?? `${blockHeight}:${pairId}:${left === undefined ? index : `to${printTrimmed(left)}`}`,
      orderId,
      ...(clientOrderId !== undefined && { clientOrderId }),
      asset: assetOf(pairId),
      side: BigDecimal.isNegative(traded) ? "SELL" : "BUY",
      size: BigDecimal.abs(traded),
      price: trade.fillPrice,
      ...(isMaker !== undefined && { liquidity: isMaker ? "maker" : "taker" }),
      fee: trade.fee ?? zero,
      feeCoin: "USDC",
      realizedPnl: trade.realizedPnl,
      ...(startPosition !== undefined && { startPosition, classification: classify(startPosition, traded) }),
      forced: orderId === noOrder,
      createdAt,
    },
  ]
}

const fromRow = (row: PerpsEventRow): PerpsEventAt => ({ ...row, index: row.idx })

const history = ({ indexer }: Client, userAddr: string, since: DateTime.Utc): Stream.Stream<PerpsEventAt, ReadError> =>
  Stream.map(indexer.perpsEventsAll({ userAddr, laterThan: since, order: "oldestFirst" }), fromRow)

export const readFills = Effect.fnUntraced(function* (
  client: Client,
  { address, since }: Params["fills"],
): Effect.fn.Return<Fills, ReadError> {
  const userAddr = yield* checkAddress(address)
  if (since !== undefined) return [...(yield* Stream.runCollect(history(client, userAddr, since)))].flatMap(toFills)
  return (yield* client.indexer.perpsEvents({ userAddr })).items.toReversed().map(fromRow).flatMap(toFills)
})

// The indexer writes blocks out of order, so it may yet lack any of the newest. The live feed gives those.
const unsettledBlocks = 100
// 50 small requests.
const checkedBlocks = 5_000

/** The block from which the live feed takes over: the first since then that the indexer lacks, or may lack. */
const firstUnindexed = Effect.fnUntraced(function* ({ indexer }: Client, since: DateTime.Utc) {
  const blocks = yield* indexer.blocksAll().pipe(
    Stream.takeUntil(({ createdAt }) => DateTime.lessThan(createdAt, since)),
    Stream.take(checkedBlocks),
    Stream.runCollect,
  )
  const heights = Array.from(blocks, ({ blockHeight }) => blockHeight)
  const belowHole = heights.findLast((height, at) => at > 0 && heights[at - 1] !== height + 1)
  const unsettled = Math.max(1, (heights[0] ?? 0) - unsettledBlocks)
  return belowHole === undefined ? unsettled : Math.min(unsettled, belowHole + 1)
})

/**
 * A position that jumps between two fills shows an older block that the indexer has lost for good.
 * Today's position proves nothing: an upgrade can close it with no event, as Dango's wind-down did.
 */
const failAtJump =
  (liveFrom: number) =>
  <E>(rows: Stream.Stream<PerpsEventAt, E>): Stream.Stream<PerpsEventAt, E | WsError> =>
    Stream.suspend(() => {
      const positions = new Map<string, BigDecimal.BigDecimal | undefined>()
      return mapEither(rows, (row) => {
        const change = positionChangeOf(row.event)
        if (change === undefined) return Either.right(row)
        const [before, after] = [positions.get(change.pairId), change.remainingPositionSize]
        positions.set(change.pairId, row.blockHeight < liveFrom ? after : undefined)
        if (!before || !after || BigDecimal.equals(BigDecimal.sum(before, change.traded), after))
          return Either.right(row)
        const message = `The node's indexer lacks fills of ${change.pairId} from before ${DateTime.formatIso(row.createdAt)}. Read them from another node or the archive.`
        return Either.left(new WsError({ reason: "Gap", message }))
      })
    })

/** The events that hold an account's fills, from a block on. */
export const fillEvents = (
  { subscriptions }: Client,
  user: string,
  since: number | undefined,
): Stream.Stream<PerpsEventAt, InvalidInput | WsError> =>
  subscriptions.perpsEvents({ users: [user], types: ["OrderFilled", "Liquidated", "Deleveraged"], since })

export const watchFills = (client: Client, { address, since }: Params["fills"]): Stream.Stream<Fills, SubscribeError> =>
  Effect.gen(function* () {
    const user = yield* checkAddress(address)
    const live = (from?: number): Stream.Stream<PerpsEventAt, SubscribeError> => fillEvents(client, user, from)
    if (since === undefined) return live()
    const liveFrom = yield* outlastStore(firstUnindexed(client, since))
    return rowsOutlastStore(history(client, user, since)).pipe(
      Stream.takeWhile(({ blockHeight }) => blockHeight < liveFrom),
      Stream.concat(live(liveFrom)),
      failAtJump(liveFrom),
      Stream.filter(({ createdAt }) => createdAt.epochMillis >= since.epochMillis),
    )
  }).pipe(
    Stream.unwrap,
    inBlocks,
    Stream.map((events) => events.flatMap(toFills)),
    Stream.filter((fills) => fills.length > 0),
  )
