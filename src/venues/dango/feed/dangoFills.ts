/** An account's fills on Dango. Auto-deleveraging moves a position with no order, and counts as one too. */

import * as BigDecimal from "effect/BigDecimal"
import type * as Chunk from "effect/Chunk"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { type RequestError, ServerError } from "../../../errors/request.js"
import { WsError } from "../../../errors/WsError.js"
import { mapEither } from "../../../internal/mapEither.js"
import { printTrimmed } from "../../../schema/codec/decimalText.js"
import { member } from "../../../schema/codec/Json.js"
import type { PerpsEventRow } from "../../../schema/dango/Indexed.js"
import type { PerpsEvent } from "../../../schema/dango/PerpsEvent.js"
import type * as Market from "../../../schema/market/Market.js"
import { checkAddress } from "../../../services/queries/contractQuery.js"
import type { PerpsEventAt } from "../../../streams/Subscriptions.js"
import { countingFills } from "../../../trading/feed/fillCounts.js"
import { classify, type Params, type SubscribeError } from "../../../trading/feed/provider.js"
import type { ReadError } from "../../../trading/Trader.js"
import { lookUp, retryOutage } from "../../../transport/retry.js"
import { assetOf, type Client, inBlocks, provider, readView, type Viewed } from "./dangoClient.js"
import { type Holdings, holdings } from "./dangoStates.js"

type Fills = ReadonlyArray<Market.Fill>

/** The order id under which a liquidation trades. */
export const noOrder = "0"

const zero = BigDecimal.make(0n, 0)

/** What an event did to a position. */
interface PositionChange {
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

/** The events that hold an account's fills, from a block on. */
export const fillEvents = (
  { subscriptions }: Client,
  user: string,
  since: number | undefined,
): Stream.Stream<PerpsEventAt, InvalidInput | WsError> =>
  subscriptions.perpsEvents({ users: [user], types: ["OrderFilled", "Liquidated", "Deleveraged"], since })

const fromRow = (row: PerpsEventRow): PerpsEventAt => ({ ...row, index: row.idx })

/** What the indexer has, from a time on. */
export const indexedEvents = (
  { indexer }: Client,
  userAddr: string,
  since: DateTime.Utc,
): Stream.Stream<PerpsEventAt, ReadError> =>
  Stream.map(indexer.perpsEventsAll({ userAddr, laterThan: since, order: "oldestFirst" }), fromRow)

/** After an outage the list is read again from its start, and gives no row twice. */
const throughOutages = <A>({ subscriptions }: Client, rows: Stream.Stream<A, ReadError>): Stream.Stream<A, ReadError> =>
  Stream.unwrapScopedWith((scope) =>
    Effect.sync(() => {
      let pull: Effect.Effect<Chunk.Chunk<A>, Option.Option<ReadError>> | undefined
      const next = Effect.fnUntraced(function* (given: number) {
        pull ??= yield* Scope.extend(Stream.toPull(Stream.drop(rows, given)), scope)
        const page = yield* Effect.either(pull)
        if (Either.isRight(page)) return Option.some([page.right, given + page.right.length] as const)
        pull = undefined
        return Option.isSome(page.left) ? yield* page.left.value : Option.none()
      })
      return Stream.unfoldChunkEffect(0, (given) => retryOutage(subscriptions.policy, next(given)))
    }),
  )

// The indexer writes blocks out of order, so it may yet lack any of the newest. The live feed gives those.
const unsettledBlocks = 100
// 50 small requests.
const checkedBlocks = 5_000

/**
 * `liveFrom`: the block from which the live feed takes over, the first since then that the indexer lacks, or may lack.
 * `isAllLive`: no block before that one is wanted.
 */
const firstUnindexed = Effect.fnUntraced(function* ({ indexer }: Client, since: DateTime.Utc) {
  const isOlder = ({ createdAt }: { readonly createdAt: DateTime.Utc }): boolean => DateTime.lessThan(createdAt, since)
  const blocks = [
    ...(yield* indexer.blocksAll().pipe(Stream.takeUntil(isOlder), Stream.take(checkedBlocks), Stream.runCollect)),
  ]
  const heights = blocks.map(({ blockHeight }) => blockHeight)
  const belowHole = heights.findLast((height, at) => at > 0 && heights[at - 1] !== height + 1)
  const unsettled = Math.max(1, (heights[0] ?? 0) - unsettledBlocks)
  const liveFrom = belowHole === undefined ? unsettled : Math.min(unsettled, belowHole + 1)
  return { liveFrom, isAllLive: liveFrom <= (blocks.find(isOlder)?.blockHeight ?? 0) + 1 }
})

/** Signed sizes by pair. `undefined` where an event from an old release of the chain does not tell. */
type Sizes = Map<string, BigDecimal.BigDecimal | undefined>

/** The account's position in every market, as of one block. */
const positionsNow = Effect.fnUntraced(function* ({ info }: Client, user: string, held?: Viewed<Holdings>) {
  const { block, value } = held ?? (yield* readView(info, yield* holdings(info, user, {})))
  const sizes: Sizes = new Map(Object.keys(value.params).map((id) => [id, value.user?.positions[id]?.size ?? zero]))
  return { height: block.height, millis: block.timestamp.epochMillis, sizes }
})

/** Where the indexer's last fill before a time left each of these markets. */
const positionsBefore = (
  { indexer }: Client,
  userAddr: string,
  time: DateTime.Utc,
  pairIds: ReadonlyArray<string>,
): Effect.Effect<Sizes, ReadError> =>
  Effect.forEach(
    time.epochMillis > 0 ? pairIds : [],
    (pairId) =>
      Effect.map(
        indexer.perpsEvents({ userAddr, pairId, earlierThan: DateTime.subtract(time, { millis: 1 }), first: 1 }),
        ({ items: [last] }) => [pairId, last === undefined ? zero : sizeAfter(last.event)] as const,
      ),
    { concurrency: 4 },
  ).pipe(Effect.map((sizes) => new Map([...pairIds.map((id) => [id, zero] as const), ...sizes])))

const sizeAfter = (event: PerpsEvent): BigDecimal.BigDecimal | undefined =>
  "remainingPositionSize" in event ? event.remainingPositionSize : undefined

const lacksFills = (pairId: string, when: string): WsError =>
  new WsError({
    reason: "Gap",
    message: `The node's fills of ${pairId} do not add up to the position ${when}. Its indexer has lost a block, or an upgrade changed the position. Try another node or the archive.`,
  })

/** Moves `sizes` on by an event. A position that jumps shows a fill that the indexer has lost for good. */
const advance = (sizes: Sizes, row: PerpsEventAt): Either.Either<PerpsEventAt, WsError> => {
  const change = positionChangeOf(row.event)
  if (change === undefined) return Either.right(row)
  const [before, after] = [sizes.get(change.pairId), change.remainingPositionSize]
  sizes.set(change.pairId, after)
  return !before || !after || BigDecimal.equals(BigDecimal.sum(before, change.traded), after)
    ? Either.right(row)
    : Either.left(lacksFills(change.pairId, `at ${DateTime.formatIso(row.createdAt)}`))
}

const differing = (sizes: Sizes, others: Sizes): Array<string> =>
  [...sizes].flatMap(([pairId, size]) => (size && !BigDecimal.equals(size, others.get(pairId) ?? size) ? [pairId] : []))

/** Fails unless each market's position was moved in these blocks, which the node itself gives. */
const checkMovedIn = Effect.fnUntraced(function* (
  { info }: Client,
  user: string,
  pairIds: ReadonlyArray<string>,
  range: { readonly from: number; readonly to: number },
) {
  if (pairIds.length === 0) return
  const { perps } = (yield* info.appConfig).addresses
  const left = new Set<unknown>(pairIds)
  yield* Stream.runForEachWhile(info.fullBlocks(range), ({ outcome }) => {
    for (const { contract, data } of [...outcome.txOutcomes, ...outcome.cronOutcomes].flatMap(
      (each) => each.contractEvents,
    )) {
      const isMove = contract === perps && member(data, "remaining_position_size") !== undefined
      if (isMove && member(data, "user") === user) left.delete(member(data, "pair_id"))
    }
    return Effect.succeed(left.size > 0)
  })
  const lost = pairIds.find((pairId) => left.has(pairId))
  if (lost !== undefined) return yield* lacksFills(lost, `in block ${range.to}`)
})

/** The indexer's events before block `liveFrom` and then the live ones, held against the account's positions. */
const pastThenLive = Effect.fnUntraced(function* (client: Client, user: string, since: DateTime.Utc) {
  const { policy } = client.subscriptions
  const { liveFrom, isAllLive } = yield* retryOutage(policy, firstUnindexed(client, since))
  const notBehind = Effect.map(positionsNow(client, user), (now) => (now.height >= liveFrom - 1 ? now : undefined))
  // The live feed is whole, so what it alone gives needs no check.
  const now = isAllLive ? { height: liveFrom - 1, sizes: new Map() } : yield* lookUp(policy, notBehind)
  const sizes = yield* retryOutage(policy, positionsBefore(client, user, since, [...now.sizes.keys()]))
  /** The markets with a later fill, whose start position is checked when it comes live. */
  const movedLater = new Set<string | undefined>()
  const past = throughOutages(client, indexedEvents(client, user, since)).pipe(
    Stream.takeWhile(({ blockHeight }) => blockHeight <= now.height),
    Stream.filter(({ blockHeight, event }) => {
      if (blockHeight >= liveFrom) movedLater.add(positionChangeOf(event)?.pairId)
      return blockHeight < liveFrom
    }),
    mapEither((row) => advance(sizes, row)),
  )
  const checkLast = Effect.suspend(() => {
    const unexplained = differing(sizes, now.sizes).filter((pairId) => !movedLater.has(pairId))
    return retryOutage(policy, checkMovedIn(client, user, unexplained, { from: liveFrom, to: now.height }))
  })
  // Of the live fills, only a market's first can show a loss.
  const checkFirst = (row: PerpsEventAt): Either.Either<PerpsEventAt, WsError> =>
    Either.map(advance(sizes, row), () => {
      sizes.delete(positionChangeOf(row.event)?.pairId ?? "")
      return row
    })
  return Stream.concat(
    Stream.concat(past, Stream.execute(checkLast)),
    mapEither(fillEvents(client, user, liveFrom), checkFirst),
  )
})

/** The events that hold an account's fills, from a time on. */
export const fillEventsSince = (
  client: Client,
  user: string,
  since: DateTime.Utc,
): Stream.Stream<PerpsEventAt, InvalidInput | RequestError | WsError> =>
  Stream.filter(
    Stream.unwrap(pastThenLive(client, user, since)),
    (row) => row.createdAt.epochMillis >= since.epochMillis,
  )

export const watchFills = (client: Client, { address, since }: Params["fills"]): Stream.Stream<Fills, SubscribeError> =>
  checkAddress(address).pipe(
    Effect.map((user) =>
      since === undefined ? fillEvents(client, user, undefined) : fillEventsSince(client, user, since),
    ),
    Stream.unwrap,
    inBlocks,
    Stream.map((events) => events.flatMap(toFills)),
    Stream.filter((fills) => fills.length > 0),
    countingFills(provider, client.subscriptions),
  )

// How long a read waits for an indexer that trails the chain.
const indexerLagMillis = 10_000

/** The indexer's events from a time on, if they add up to the account's positions: `held`, or else read now. */
export const readPast = Effect.fnUntraced(function* (
  client: Client,
  user: string,
  since: DateTime.Utc,
  held?: Viewed<Holdings>,
) {
  const now = yield* positionsNow(client, user, held)
  const read = Effect.gen(function* () {
    const sizes = yield* positionsBefore(client, user, since, [...now.sizes.keys()])
    const rows = [...(yield* Stream.runCollect(indexedEvents(client, user, since)))]
    for (const row of rows) if (row.blockHeight <= now.height) yield* advance(sizes, row)
    const [lost] = since.epochMillis > now.millis ? [] : differing(sizes, now.sizes)
    return lost === undefined ? rows : yield* lacksFills(lost, `in block ${now.height}`)
  })
  const schedule = Schedule.upTo((yield* client.subscriptions.policy).lookups, indexerLagMillis)
  return yield* Effect.retry(read, { schedule, while: ({ _tag }) => _tag === "WsError" }).pipe(
    Effect.catchTag("WsError", (cause) => new ServerError({ reason: "Body", message: cause.message, cause })),
  )
})

export const readFills = Effect.fnUntraced(function* (
  client: Client,
  { address, since }: Params["fills"],
): Effect.fn.Return<Fills, ReadError> {
  const userAddr = yield* checkAddress(address)
  if (since !== undefined) return (yield* readPast(client, userAddr, since)).flatMap(toFills)
  return (yield* client.indexer.perpsEvents({ userAddr })).items.toReversed().map(fromRow).flatMap(toFills)
})
