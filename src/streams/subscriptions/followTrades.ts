/**
 * Follows a market's trades. The node cannot start from a height: it replays its cache on each subscribe.
 * Live, it drops trades for a socket that falls 100 behind, and sends those of a late block out of order,
 * so the history is read beside it. Trades come one to a frame, so a block can be cut anywhere.
 */
import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { WsError } from "../../errors/WsError.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { raceFirst } from "../../internal/timeout.js"
import type { Json, JsonObject } from "../../schema/codec/Json.js"
import { retryOutage } from "../../transport/retry.js"
import type { Sink } from "../../transport/socket/sharing.js"
import { checkStored, makeChainCheck, resumableAt } from "./chainCheck.js"
import type { BlockEvents } from "./cursor.js"
import { awaitIndexed, type FeedContext, type FetchError, orGap } from "./feedContext.js"
import { listenOn, type NodeConnection, onEachConnection, pollBeside } from "./nodeConnection.js"

export interface Trade {
  readonly blockHeight: number
  readonly createdAt: DateTime.Utc
}

/** How to tell trades apart. Those without an `id` are told by their `content`, and by how often that has come. */
interface Identity<A> {
  readonly id: (trade: A) => string | undefined
  readonly content: (trade: A) => string
}

interface DeliveredTrades<A> {
  /** The block of the newest trade, or the one to start with; 0 before either is known. */
  readonly height: () => number
  /** The oldest block that has not been checked against the history. It is infinite until the start is known. */
  readonly firstUnchecked: () => number
  /** Whether more blocks wait for that check than are kept through an outage. */
  readonly isOverdue: () => boolean
  readonly has: (trade: A, key: string) => boolean
  /** Whether a new trade, which has `place` others before it in its block, comes before one that was delivered. */
  readonly isLate: (trade: A, place: number) => boolean
  /** Whether a trade is later in time than the newest one though in a lower block. */
  readonly suggestsNewChain: (trade: A) => boolean
  /** Records a new trade. */
  readonly add: (trade: A, key: string) => void
  /** Says whether a block had this many trades delivered. If so, it and those before it count as checked. */
  readonly check: (height: number, trades: number) => boolean
}

// No replay is longer, and no block that a chain can make has more.
const maxKeys = 20_000
// Blocks with trades, which is hours of them.
const maxUnchecked = 20_000

/** Gives each trade its key. Make one for each reading of the trades in order, such as a subscription. */
const makeKeyOf = <A extends Trade>({ id, content }: Identity<A>): ((trade: A) => string) => {
  const times = new Map<string, number>()
  let height = 0
  return (trade) => {
    const known = id(trade)
    if (known !== undefined) return known
    if (trade.blockHeight !== height || times.size > 2 * maxKeys) times.clear()
    height = trade.blockHeight
    const text = content(trade)
    const count = (times.get(text) ?? 0) + 1
    times.set(text, count)
    return `${text} ${count}`
  }
}

/**
 * `newest` is the chain's height when the node first answered, if it did. If that was late, `openedAt` is the chain's
 * time in milliseconds when the stream was opened. Trades from before both are checked only from `since`.
 */
const makeDeliveredTrades = <A extends Trade>(
  since: number | undefined,
  newest: number | undefined,
  openedAt = Number.POSITIVE_INFINITY,
): DeliveredTrades<A> => {
  let height = since === undefined ? 0 : Math.max(1, since)
  let firstUnchecked = height || (newest ?? Number.POSITIVE_INFINITY) + 1
  let millis = Number.POSITIVE_INFINITY
  let count = 0
  let isPastOpening = since !== undefined
  let keys = new Set<string>()
  let olderKeys: ReadonlySet<string> | undefined
  const counts = new Map<number, number>()

  const forgetBelow = (bound: number): void => {
    firstUnchecked = Math.max(firstUnchecked, bound)
    for (const past of counts.keys()) {
      if (past >= bound) break
      counts.delete(past)
    }
  }

  const enter = ({ blockHeight, createdAt }: Trade): void => {
    // The first replay may begin in the middle of its first block.
    if (firstUnchecked === Number.POSITIVE_INFINITY) firstUnchecked = blockHeight + 1
    if (!isPastOpening && createdAt.epochMillis > openedAt) {
      isPastOpening = true
      firstUnchecked = Math.min(firstUnchecked, height === 0 ? blockHeight : height + 1)
    }
    if (height >= firstUnchecked) counts.set(height, count)
    height = blockHeight
    count = 0
    keys = new Set()
    olderKeys = undefined
  }

  return {
    height: () => height,
    firstUnchecked: () => firstUnchecked,
    isOverdue: () => counts.size > maxUnchecked,
    has: (trade, key) =>
      trade.blockHeight < height || (trade.blockHeight === height && (keys.has(key) || olderKeys?.has(key) === true)),
    isLate: (trade, place) => trade.blockHeight === height && place < count,
    suggestsNewChain: (trade) => trade.blockHeight < height && trade.createdAt.epochMillis > millis,
    add: (trade, key) => {
      if (trade.blockHeight > height) enter(trade)
      if (keys.size === maxKeys) [olderKeys, keys] = [keys, new Set()]
      keys.add(key)
      millis = trade.createdAt.epochMillis
      count++
    },
    check: (block, trades) => {
      const isWhole = block < firstUnchecked || (block === height ? count : (counts.get(block) ?? 0)) >= trades
      if (isWhole) forgetBelow(block + 1)
      return isWhole
    },
  }
}

/** The history lacks some trades before those that it has. They may be written yet. */
export class Hole {
  readonly _tag = "Hole"
}

export interface TradeSource<A> extends Identity<A> {
  readonly request: JsonObject
  /** Gives no `Either`, since it runs for every trade. */
  readonly decode: (payload: Json) => A | WsError
  /** The market's trades, newest first, fetched as they are pulled. */
  readonly newest: Stream.Stream<A, FetchError>
  /** Every market's trades from a block on, oldest first. */
  readonly allFrom: (height: number) => Stream.Stream<A, FetchError | Hole>
  readonly isOurs: (trade: A) => boolean
}

export interface FollowOptions {
  readonly since?: number | undefined
  readonly httpInterval?: Duration.Duration | undefined
}

const checkMillis = 30_000
// If the node's first answer takes longer, as in an outage, the trades that were made meanwhile are checked too.
const lateMillis = 1_000
// What polling starts with, in place of the node's replay.
const recentTrades = 50

const missed = (height: number): WsError =>
  new WsError({
    reason: "Gap",
    message: `The node left out trades of block ${height} in silence. Some later ones were delivered, so resume from that block and skip those.`,
    lastHeight: height - 1,
  })

const unchecked = (from: number): WsError =>
  new WsError({
    reason: "Gap",
    message: `HTTP is down, so no trade from block ${from} on could be checked. Resume from that block and skip those delivered.`,
    lastHeight: from - 1,
  })

/** Trades that come oldest first, a block at a time. A block that a failure cuts short is not given. */
const inBlocks = <A extends Trade, E>(trades: Stream.Stream<A, E>): Stream.Stream<BlockEvents<A>, E> =>
  Stream.suspend(() => {
    let open: { readonly height: number; readonly events: Array<A> } | undefined
    const closed = Stream.mapConcat(trades, (trade) => {
      const before = open
      if (open?.height === trade.blockHeight) open.events.push(trade)
      else open = { height: trade.blockHeight, events: [trade] }
      return before === undefined || before === open ? [] : [before]
    })
    return Stream.concat(
      closed,
      Stream.suspend(() => (open === undefined ? Stream.empty : Stream.succeed(open))),
    )
  })

export const followTrades = Effect.fnUntraced(function* <A extends Trade>(
  context: FeedContext,
  source: TradeSource<A>,
  { since, httpInterval }: FollowOptions,
  sink: Sink<A>,
): Effect.fn.Return<void, WsError, Scope.Scope> {
  // The socket opens while the start is read.
  if (context.sockets.enabled) yield* context.sockets.graphql.reserve()
  const tip = Effect.map(context.info.queryStatus, (status) => status.lastFinalizedBlock)
  const askedAt = yield* monotonicMillis
  const start = Option.getOrUndefined(yield* Effect.option(retryOutage(context.policy, tip)))
  const waited = (yield* monotonicMillis) - askedAt
  const openedAt = start && waited > lateMillis ? start.timestamp.epochMillis - waited : undefined
  const delivered = makeDeliveredTrades<A>(since, start?.height, openedAt)
  const chain = makeChainCheck(context, () => 0, start)
  let checkAt = (yield* monotonicMillis) + checkMillis
  let lacksOlder = since === undefined
  let fetched = 0
  let hasCheckFailed = false

  /** Delivers what the history has beyond the newest trade. False if that would be out of order. */
  const deliverUnseen = (ours: ReadonlyArray<A>): boolean => {
    const keyOf = makeKeyOf(source)
    const unseen: Array<A> = []
    for (const [place, trade] of ours.entries()) {
      const key = keyOf(trade)
      if (delivered.has(trade, key)) continue
      if (delivered.isLate(trade, place)) return false
      delivered.add(trade, key)
      unseen.push(trade)
    }
    fetched += unseen.length
    sink.emit(unseen)
    return true
  }

  /** The same, and checks what the history has before. Only the list of all markets shows a hole, and so can vouch. */
  const reconcile = ({ height, events }: BlockEvents<A>): Effect.Effect<void, WsError> => {
    const ours = events.filter(source.isOurs)
    return deliverUnseen(ours) && delivered.check(height, ours.length) ? sink.room : missed(height)
  }

  /** The trades from before the start that the replay has not brought. */
  const pollOlder = Effect.gen(function* () {
    const [from, below] = [delivered.height(), delivered.firstUnchecked()]
    const taken: Array<A> = []
    const take = (trade: A): boolean => {
      const height = trade.blockHeight
      const goesOn = from > 0 ? height >= from : taken.length < recentTrades || height === taken.at(-1)?.blockHeight
      if (goesOn && height < below) taken.push(trade)
      return goesOn
    }
    yield* Stream.runDrain(Stream.takeWhile(source.newest, take))
    yield* Stream.runForEach(inBlocks(Stream.fromIterable(taken.reverse())), ({ height, events }) =>
      deliverUnseen(events) ? sink.room : missed(height),
    )
    lacksOlder = delivered.firstUnchecked() === Number.POSITIVE_INFINITY
  })

  const pollNewer = Stream.suspend(() => source.allFrom(delivered.firstUnchecked())).pipe(
    inBlocks,
    Stream.runForEach(reconcile),
    Effect.as(true),
    Effect.catchTag("Hole", () => Effect.succeed(false)),
  )

  const checkTip = Effect.matchEffect(tip, { onFailure: () => Effect.void, onSuccess: chain.check })

  const poll: Effect.Effect<void, FetchError> = Effect.gen(function* () {
    yield* checkTip
    if (lacksOlder && delivered.height() <= delivered.firstUnchecked()) yield* pollOlder
    if (delivered.firstUnchecked() === Number.POSITIVE_INFINITY) return
    yield* awaitIndexed(pollNewer, Boolean, () => `every trade from block ${delivered.firstUnchecked()} on`).pipe(
      Effect.mapError((error) =>
        error._tag === "WsError" ? resumableAt(error, delivered.firstUnchecked() - 1) : error,
      ),
    )
  })

  // Its time runs on through reconnects, or a socket that keeps dropping would never be checked.
  const check = Effect.gen(function* () {
    yield* Effect.sleep(checkAt - (yield* monotonicMillis))
    yield* Effect.onExit(poll, (exit) =>
      Effect.map(monotonicMillis, (now) => {
        checkAt = now + checkMillis
        hasCheckFailed = exit._tag === "Failure"
      }),
    )
  })

  const fillHole = Effect.suspend(() => {
    const before = fetched
    return awaitIndexed(
      orGap(context, poll),
      () => fetched > before,
      () => `the trades after block ${delivered.height()}`,
    )
  })

  const listen = (connection: NodeConnection): Effect.Effect<void, WsError> => {
    const keyOf = makeKeyOf(source)
    let height = 0
    let place = 0
    let frames = 0
    const suspicion = Effect.unsafeMakeLatch()
    const checkChain = Effect.all([suspicion.await, checkTip, start ? checkStored(context, start) : Effect.void])
    const listening = listenOn(connection, source.request, (payload) => {
      const trade = source.decode(payload)
      if (trade instanceof WsError) return trade
      const key = keyOf(trade)
      const isFirst = frames++ === 0
      place = trade.blockHeight === height ? place + 1 : 0
      height = trade.blockHeight
      if (delivered.has(trade, key)) {
        if (delivered.suggestsNewChain(trade)) suspicion.unsafeOpen()
        return undefined
      }
      // A replay that begins after the last trade delivered may have left some out.
      if ((isFirst && delivered.height() > 0) || delivered.isLate(trade, place)) return "stop"
      delivered.add(trade, key)
      sink.emit([trade])
      // A burst of blocks between two checks is no outage.
      return hasCheckFailed && delivered.isOverdue() ? unchecked(delivered.firstUnchecked()) : undefined
    })
    // It is renewed if a check finds trades, and it has said nothing since the check before.
    const isDead = Effect.unsafeMakeLatch()
    const watch = Effect.gen(function* () {
      const before = { frames, fetched }
      yield* check
      if (fetched > before.fetched && frames === before.frames) yield* isDead.open
    })
    const checks = Effect.all([checkChain, pollBeside({ poll: watch, interval: 0 })], { concurrency: 2 })
    const beside = raceFirst(checks, isDead.await)
    return Effect.flatMap(raceFirst(listening, beside), (ending) => (ending === "stop" ? fillHole : Effect.void))
  }

  yield* Effect.mapError(
    onEachConnection(context, "graphql", { polling: { poll, interval: httpInterval ?? "3 seconds" } }, listen),
    (error) => resumableAt(error, delivered.height() === 0 ? undefined : delivered.height() - 1),
  )
})
