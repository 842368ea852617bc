/** Follows the account that a `Trader` trades for: on a socket while that can be trusted, and otherwise by reads. */
import type { BigDecimal } from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { unsafeMonotonicMillis } from "../../../internal/monotonic.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { makeSignal, type Signal } from "../../../internal/signal.js"
import { raceFirst, timeoutOption } from "../../../internal/timeout.js"
import type * as Market from "../../../schema/market/Market.js"
import type { Provider, SubscribeError } from "../../../trading/feed/provider.js"
import { type Following, makeFollowing } from "../../../trading/following.js"
import type { Account, ReadError } from "../../../trading/Trader.js"
import type { VenueAccount, Where } from "../../../trading/trader/venue.js"
import { retryOutage } from "../../../transport/retry.js"
import { asInvalidSymbol } from "../arguments.js"
import { heavy, light } from "../info.js"
import { makeIdentity } from "../sending/account.js"
import type { SendContext } from "../sending/context.js"
import { exitPatienceMillis } from "../sending/stamp.js"
import { AccountCopy } from "./accountCopy.js"
import { makeAccountFills, readHistory } from "./accountFills.js"
import { type AccountMoney, makeAccountMoney } from "./accountMoney.js"
import {
  type AccountReads,
  type Failure,
  makeAccountReads,
  makePace,
  mostLookUps,
  type ReadContext,
  shareFresh,
} from "./accountReads.js"
import { type AccountSocket, makeAccountSocket } from "./accountSocket.js"
import { type AccountTwaps, makeAccountTwaps } from "./accountTwaps.js"
import { makeAccountView } from "./accountView.js"
import type { Brackets } from "./brackets.js"
import { onOrdersRead } from "./copyOrders.js"
import { makeDexSurvey } from "./dexSurvey.js"
import { followOwnOrders, withUnconfirmed } from "./ownOrders.js"
import { isHalfShown, type Matters } from "./pending.js"

/** The account, with what the code that sends needs of it. */
export interface AccountFollower extends VenueAccount {
  /** The leverage of a market has been set. */
  readonly forgetLeverage: (coin: string) => void
  readonly brackets: Brackets
  readonly twaps: AccountTwaps
  /** Is notified of every change. */
  readonly signal: Signal
  /** By what is known. */
  readonly isOpen: (orderId: string) => boolean
  /** A stop's reply has no id, so it is among the open orders only once a frame or a read has shown it. */
  readonly awaitsStop: (coin: string, clientIdPrefix: string) => boolean
  /** Asks what became of an order. */
  readonly lookUp: (orderId: string) => Effect.Effect<unknown, ReadError>
  /** The mark price to close a position by. For one that is not recent it waits briefly, or a close could trade past its slippage. */
  readonly markOf: (position: Market.Position) => Effect.Effect<BigDecimal>
  /** An open order as the venue has it, if one light read tells in time. */
  readonly refresh: (order: Market.Order) => Effect.Effect<Market.Order | undefined>
}

const freshMarkMillis = 10_000
/** How long frames may trail a reply before the venue is asked. An order's frame may as well beat its reply. */
const framesMillis = 1_000
/** How long a call waits for a socket that is being opened, or `account` for its frames. */
const patienceMillis = 2_000
/** With no socket: how old a list may be for `setOrders`, and how often `changes` reads the account. */
const listKeptMillis = 10_000
const pollMillis = 5_000
/** Frames have no sequence numbers, so one that was lost in silence may show only in a read. */
const resyncMillis = 300_000
/** With no socket: how often `changes` looks for positions on dexes that the account is not known to use. */
const surveyMillis = 60_000
/** A caller who needs this many lists in a minute is better served by the socket. */
const listsPerMinute = 4

const isUnseen: Matters = ({ kind }) => kind === "unseen"

const coinOf = (where: Where): string | undefined => where?.asset.assetId

export const makeAccountFollower = Effect.fnUntraced(function* (
  context: SendContext,
  feed: Provider,
): Effect.fn.Return<AccountFollower, never, Scope.Scope> {
  const { connection } = context
  const { policy } = connection
  const [clock, scope] = [yield* Effect.clock, yield* Effect.scope]
  const now = (): number => unsafeMonotonicMillis(clock)
  const copy: AccountCopy = new AccountCopy(now, () => isLive())
  const money: AccountMoney = makeAccountMoney(connection, copy, now, () => isLive())
  const view = makeAccountView(copy, money.figures)
  const [signal, identity] = [makeSignal(), makeIdentity(context, scope)]
  yield* followOwnOrders(context, copy, signal)
  const paces = { whole: makePace(now, 300), light: makePace(now, 180), margin: makePace(now, 90) }

  const { user } = identity
  /** When the orders were last listed, and the turns at which the last whole read and read of the money began. */
  let [listedAt, wholeTurn, moneyTurn] = [Number.NEGATIVE_INFINITY, 0, 0]
  let demands: ReadonlyArray<number> = []
  let surveyedAt = Number.NEGATIVE_INFINITY

  const isTold = Effect.suspend((): Effect.Effect<boolean> => (socket.hasTwaps() ? isAlive : Effect.succeed(false)))
  const twaps = makeAccountTwaps({
    context,
    user,
    now,
    isTold,
    untilTold: Effect.gen(function* () {
      do yield* Effect.zipRight(warmUp, holds(socket.hasTwaps, pollMillis))
      while (!(yield* isTold))
    }),
    unseen: (coin, by) => copy.unseen(coin, by),
    catchUp: Effect.suspend(
      (): Effect.Effect<unknown, Failure> => prove(undefined, isUnseen, forExits.catchUp(undefined, isUnseen)),
    ),
  })

  const socket: AccountSocket = makeAccountSocket({
    twaps,
    connection,
    copy,
    signal,
    clock,
    // The frame has no time of its own, and must not undo a read that has a later change.
    onSpot: (spot) => money.onSpot(spot, socket.time() >= copy.changeTime || moneyTurn < copy.changedAt),
  })
  const { isCutOff, isLive, isUp } = socket
  const holds = (condition: () => boolean, millis: number): Effect.Effect<boolean> =>
    Effect.suspend(() =>
      condition() ? Effect.succeed(true) : Effect.map(timeoutOption(signal.until(condition), millis), Option.isSome),
    )
  const isPending = (coin: string | undefined, matters: Matters): boolean => copy.pending(coin, matters).length > 0

  const warmUp = Effect.suspend(() => Effect.asVoid(Effect.forkIn(Effect.interruptible(following.keepWarm), scope)))
  const noteDemand = Effect.suspend(() => {
    demands = [...demands.filter((time) => time > now() - 60_000), now()].slice(-listsPerMinute)
    return demands.length < listsPerMinute ? Effect.void : warmUp
  })

  const survey = makeDexSurvey(connection, copy, now, signal.notify)
  const readContext = (isForCaller: boolean): ReadContext => ({
    connection,
    copy,
    notify: signal.notify,
    user,
    money,
    survey,
    charge: paces.whole.pay,
    onRead: (what, turn) =>
      Effect.suspend(() => {
        if (what === "list") listedAt = now()
        if (what === "money") moneyTurn = Math.max(moneyTurn, turn)
        if (!isForCaller || what === "money") return Effect.void
        // The socket's fills tell the times that a node will not.
        return what === "lag" ? warmUp : noteDemand
      }),
  })
  const forExits = makeAccountReads(readContext(true), "cancel")
  const forCallers = makeAccountReads(readContext(true), "read")
  const forSync = makeAccountReads(readContext(false), "sync")

  const readWhole = (reads: AccountReads): Effect.Effect<Account, Failure> =>
    Effect.suspend(() => {
      const { turn } = copy.stamp()
      const everyDex = !socket.hasStates() && (reads === forCallers || now() - surveyedAt >= surveyMillis)
      // A market that waits for the rest of a change keeps its last view, which is current only on a live socket.
      const mayHold = isLive() || reads === forSync
      return Effect.map(reads.whole(everyDex), () => {
        if (everyDex) surveyedAt = now()
        wholeTurn = Math.max(wholeTurn, turn)
        const account = view.get(!mayHold || !isLive() || view.isBehind(turn))
        signal.notify()
        return account
      })
    })

  const stateWeight = (): number => copy.dexes().length * light.base
  const listWeight = (): number => heavy.base + stateWeight()

  /** Reads the whole account when the socket may have missed something, and for `changes` while there is none. */
  const resync = Effect.gen(function* () {
    const isPollDue = (): boolean =>
      following.isWatched() && (now() - listedAt >= pollMillis || isPending(undefined, ({ kind }) => kind === "trade"))
    const heardAt = socket.heardAt()
    if (yield* holds(() => !isLive(), resyncMillis)) {
      const isDue = yield* holds(() => isUp() || (isCutOff() && isPollDue()), pollMillis / 5)
      if (!isDue || isLive()) return
    } else if (socket.heardAt() === heardAt) return // Live with no frame: its clock stood still, so it lost none.
    yield* paces.whole.wait(() => listWeight() + stateWeight())
    yield* readWhole(forSync)
  })

  /** What frames leave out, and `changes` or `account` waits for. */
  const isUntold: Matters = ({ kind }) => kind === "opened" || kind === "stop"
  const readUntold = Effect.suspend(() => {
    const untold = copy.pending(undefined, isUntold)
    const stops = untold.flatMap(({ kind, id }) => (kind === "stop" ? [id] : [])).slice(-mostLookUps)
    const state = untold.some(({ kind }) => kind === "opened") ? forSync.state : Effect.void
    return Effect.zip(forSync.lookUp(stops), state, { concurrent: true })
  })

  const readNew = Effect.gen(function* () {
    const count = (): number => Math.min(copy.pending(undefined, isUntold).length, mostLookUps)
    yield* signal.until(() => following.isWatched() && isLive() && count() > 0)
    yield* paces.light.wait(() => count() * light.base)
    const { turn } = copy.stamp()
    yield* readUntold
    yield* holds(() => !isPending(undefined, (each) => isUntold(each) && each.heard.turn < turn), framesMillis / 4)
  })

  const readUnread = Effect.gen(function* () {
    const isUnread: Matters = ({ kind }) => kind === "unread"
    yield* signal.until(() => isLive() && isPending(undefined, isUnread))
    const { turn } = copy.stamp()
    const isDue: Matters = (each) => isUnread(each) && each.heard.turn < turn
    if (yield* holds(() => !isPending(undefined, isDue), framesMillis)) return
    const ids = copy.pending(undefined, isDue).map(({ id }) => id)
    if (ids.length <= mostLookUps)
      yield* Effect.zipRight(
        paces.light.wait(() => ids.length * light.base),
        forSync.lookUp(ids),
      )
    if (!isPending(undefined, isDue)) return
    yield* Effect.zipRight(
      paces.whole.wait(listWeight),
      forSync.orders(undefined, () => false),
    )
  })

  // The margin that orders hold is left to the state frames, or a maker would pay for a read with each requote.
  const readMargin = Effect.gen(function* () {
    yield* signal.until(() => following.isWatched() && isLive() && (moneyTurn < copy.filledAt || money.isStale()))
    yield* Effect.zipRight(paces.margin.wait(money.weight), forCallers.money)
    signal.notify()
  })

  // A market that waits for the rest of a change does so only for a time.
  const releaseViews = Effect.gen(function* () {
    yield* signal.until(() => following.isWatched() && view.isBehind())
    yield* Effect.sleep(framesMillis / 8)
    signal.notify()
  })

  const follow = [resync, readNew, readUnread, readMargin, releaseViews, identity.watch].reduce<
    Effect.Effect<never, SubscribeError, Scope.Scope>
  >((all, task) => raceFirst(all, Effect.forever(retryOutage(policy, task))), Effect.flatMap(user, socket.follow))

  /** The socket's view, once it has every call that ended before a turn. */
  const viewFrom = (turn: number): Account | undefined => {
    const isDue: Matters = (each) =>
      each.heard.turn < turn && (isHalfShown(each) || (each.kind === "unread" && !copy.order(each.id)))
    // The first whole read makes the socket live, and only then reads the terms that the money depends on.
    if (!isLive() || wholeTurn === 0 || isPending(undefined, isDue)) return undefined
    const account = view.get()
    return view.isBehind(turn) ? undefined : account
  }

  const readAccount = Effect.mapError(readWhole(forCallers), asInvalidSymbol)

  const following: Following = yield* makeFollowing(
    {
      signal,
      follow: Effect.mapError(follow, asInvalidSymbol),
      makeView: () => {
        const { turn } = copy.stamp()
        let hasBegun = false
        return () => {
          hasBegun ||= wholeTurn > turn || viewFrom(turn) !== undefined
          return hasBegun ? view.get() : undefined
        }
      },
      isCutOff,
      read: readAccount,
    },
    policy,
  )

  const isAlive = shareFresh(
    Effect.tap(socket.answersPing, (answers) => (answers ? noteDemand : Effect.void)),
    250,
  )

  /** Ends once the copy has all that the venue had at the call: by the socket if that can show it, or else by `read`. */
  const prove = Effect.fnUntraced(function* (
    coin: string | undefined,
    matters: Matters,
    read: Effect.Effect<unknown, Failure>,
  ) {
    const { turn } = copy.stamp()
    const isDue: Matters = (each) => each.heard.turn < turn && matters(each)
    const isProved = (): boolean => isLive() && !isPending(coin, isDue)
    if (!isLive() || !(yield* isAlive)) return yield* read
    if (isProved()) return
    // No frame tells of a send that did nothing, or whether an order is a stop.
    const needsRead =
      !isLive() || isPending(coin, (each) => isDue(each) && (each.kind === "unseen" || each.kind === "unread"))
    yield* raceFirst(signal.until(isProved), needsRead ? read : Effect.delay(read, framesMillis))
  })

  /** A proof that leaves nothing to do is a success, so it waits a moment for a check of the key that is under way. */
  const proved = <A>(
    proof: Effect.Effect<unknown, Failure>,
    result: () => ReadonlyArray<A>,
  ): Effect.Effect<ReadonlyArray<A>, ReadError> =>
    Effect.zipRight(user, proof).pipe(
      Effect.flatMap(() => (result().length === 0 ? identity.confirmed : identity.user)),
      Effect.mapBoth({ onSuccess: result, onFailure: asInvalidSymbol }),
      Effect.provideService(CurrentPriority, "cancel"),
    )

  const mayBeStop = ({ isTrigger, reduceOnly }: Market.Order): boolean => isTrigger === undefined && reduceOnly === true

  /** A call that spares stops must spare what may be one. A frame can bring such an order even during a read. */
  const ordersToActOn = (coin: string | undefined): Array<Market.Order> =>
    copy.orders(coin).map((order) => (mayBeStop(order) ? { ...order, isTrigger: true } : order))

  const hidesOrders: Matters = ({ kind, id, isShown, terms }) => {
    if (kind !== "unread") return kind === "unseen" || (kind === "stop" && !(isShown && terms))
    const order = copy.order(id)
    return order === undefined || mayBeStop(order)
  }
  const hidesTrades: Matters = ({ kind }) => ["trade", "repeat", "cancel", "end", "fill", "unseen"].includes(kind)
  const hidesQuotes: Matters = ({ kind }) => kind === "unread" || kind === "unseen"

  const account = Effect.gen(function* () {
    yield* identity.confirmed
    const { turn } = copy.stamp()
    if (following.isWatched()) {
      // A resync that waits for its turn is not worth waiting for.
      const isReady = (): boolean => isCutOff() || (!isLive() && paces.whole.isSpent()) || viewFrom(turn) !== undefined
      if (!isReady() && isLive() && isPending(undefined, isUntold)) {
        yield* timeoutOption(raceFirst(signal.until(isReady), Effect.ignore(readUntold)), framesMillis)
      }
      yield* holds(isReady, patienceMillis)
      // The margin is worth a round trip, and no more.
      const isBehind =
        isLive() && moneyTurn < copy.changedAt && (socket.time() <= copy.changeTime || isPending(undefined, () => true))
      if ((isBehind || (isLive() && money.isStale())) && paces.margin.canSpend(money.weight())) {
        yield* timeoutOption(Effect.ignore(forCallers.money), framesMillis / 2)
      }
    } else if (isLive()) {
      yield* Effect.zip(prove(undefined, isHalfShown, Effect.void), forCallers.money, { concurrent: true })
      if (isPending(undefined, isUntold)) yield* readUntold
    }
    return viewFrom(turn) ?? (yield* readWhole(forCallers))
  }).pipe(Effect.mapError(asInvalidSymbol))

  /** With no socket, a position that has moved tells which orders to ask about. */
  const recheck = Effect.fnUntraced(function* (coin: string) {
    const isListOld = (): boolean => now() - listedAt >= listKeptMillis
    if (isListOld()) yield* holds(() => isLive() || isCutOff(), patienceMillis)
    if (!isLive() && isListOld()) return yield* forSync.orders(coin, hidesQuotes)
    if (!isLive() && paces.light.canSpend(stateWeight())) yield* forSync.state
    const { turn, millis } = copy.stamp()
    const hasMoved = !isLive() && isPending(coin, ({ kind }) => kind === "moved")
    const unread = copy.pending(coin, ({ kind }) => kind === "unread").map(({ id }) => id)
    const ids = [...new Set([...unread, ...(hasMoved ? copy.orders(coin).map(({ orderId }) => orderId) : [])])]
    if (ids.length > mostLookUps) return yield* forSync.orders(coin, hidesQuotes)
    const time = copy.time
    if (ids.length > 0) yield* forSync.lookUp(ids)
    if (hasMoved) onOrdersRead(copy, coin, [], { turn, millis }, time)
    if (isPending(coin, (each) => each.heard.turn < turn && hidesQuotes(each))) yield* forSync.orders(coin, hidesQuotes)
  })

  const positionsIn = (coin: string | undefined): Effect.Effect<ReadonlyArray<Market.Position>, ReadError> =>
    proved(prove(coin, hidesTrades, forExits.positions(coin, hidesTrades)), () => copy.positions(coin))

  const markOf: AccountFollower["markOf"] = Effect.fnUntraced(function* ({ asset: { assetId: coin }, markPrice }) {
    const isFresh = (copy.mark(coin)?.ageMillis ?? Number.POSITIVE_INFINITY) <= freshMarkMillis
    if (!isFresh) yield* Effect.ignore(timeoutOption(positionsIn(coin), exitPatienceMillis))
    return copy.mark(coin)?.price ?? markPrice
  })

  return {
    ...makeAccountFills(context, feed, identity),
    account,
    changes: Stream.unwrap(
      Effect.mapBoth(retryOutage(policy, identity.confirmed), {
        onSuccess: () => following.changes,
        onFailure: asInvalidSymbol,
      }),
    ),
    history: (since) =>
      Effect.suspend(() => forCallers.catchUp(undefined, hidesTrades, copy.time)).pipe(
        Effect.zipRight(user),
        Effect.flatMap((address) => readHistory(connection, address, since)),
        Effect.mapError(asInvalidSymbol),
      ),
    isWatched: following.isWatched,
    known: () => withUnconfirmed({ positions: copy.positions(), openOrders: ordersToActOn(undefined) }, context.recent),
    orders: (where) =>
      proved(prove(coinOf(where), hidesOrders, forExits.orders(coinOf(where), hidesOrders)), () =>
        ordersToActOn(coinOf(where)),
      ),
    positions: (where) => positionsIn(coinOf(where)),
    recentOrders: ({ asset: { assetId: coin } }) =>
      Effect.zipRight(Effect.provideService(user, CurrentPriority, "sync"), following.keepWarm).pipe(
        Effect.flatMap(() => (isLive() && !isPending(coin, hidesQuotes) ? Effect.void : recheck(coin))),
        Effect.mapBoth({ onSuccess: () => ordersToActOn(coin), onFailure: asInvalidSymbol }),
      ),
    forgetLeverage: (coin) => {
      money.forgetLeverage(coin)
      copy.forgetLeverage(coin)
    },
    twaps,
    brackets: copy.brackets,
    signal,
    isOpen: (orderId) => copy.order(orderId) !== undefined,
    awaitsStop: (coin, prefix) => copy.awaitsStop(coin, prefix),
    lookUp: (orderId) => Effect.mapError(forExits.lookUp([orderId]), asInvalidSymbol),
    markOf,
    refresh: ({ orderId }) =>
      Effect.map(Effect.ignore(timeoutOption(forSync.lookUp([orderId]), patienceMillis)), () => copy.order(orderId)),
  }
})
