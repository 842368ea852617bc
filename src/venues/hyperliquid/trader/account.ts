/** Follows the account that a `Trader` trades for: on a socket while that can be trusted, and otherwise by reads. */
import type { BigDecimal } from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { WsError } from "../../../errors/WsError.js"
import { unsafeMonotonicMillis } from "../../../internal/monotonic.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { once } from "../../../internal/shared.js"
import { makeSignal, type Signal } from "../../../internal/signal.js"
import { raceFirst, timeoutOption } from "../../../internal/timeout.js"
import type { JsonObject } from "../../../schema/codec/Json.js"
import type * as Market from "../../../schema/market/Market.js"
import type { Provider, SubscribeError } from "../../../trading/feed/provider.js"
import { type Following, makeFollowing } from "../../../trading/following.js"
import type { Account, ReadError, Service } from "../../../trading/Trader.js"
import type { VenueAccount, Where } from "../../../trading/trader/venue.js"
import { retryOutage } from "../../../transport/retry.js"
import type { Connection } from "../../../transport/socket/connection.js"
import { transportError } from "../../../transport/socket/webSocket.js"
import { asInvalidSymbol } from "../arguments.js"
import { markStart } from "../feed/snapshots.js"
import { frameReader, listen } from "../feed/subscriptions.js"
import { heavy, light, onDex } from "../info.js"
import type { PlacedOrder } from "../orders/placedOrder.js"
import { acknowledged, type Message, type Subscription } from "../protocol.js"
import { makeRequests } from "../reads/requests.js"
import { makeUnifiedBalances } from "../reads/userReads.js"
import { makeIdentity } from "../sending/account.js"
import type { SendContext } from "../sending/context.js"
import * as Wire from "../wire.js"
import { AccountCopy, DexState, isHalfShown, type Stamp, type TermsById } from "./accountCopy.js"
import { readHistory } from "./accountHistory.js"
import {
  type AccountReads,
  type Failure,
  type Matters,
  makeAccountReads,
  mostLookUps,
  type ReadContext,
  shareFresh,
} from "./accountReads.js"
import type { Brackets } from "./brackets.js"

export type { Stamp }

/** An order that a reply says is gone. `by` is a venue time by which any node has that. */
type Removal = (orderId: string, by: number, sent: Stamp) => void

/** The account, and how the code that sends tells it of each reply. */
export interface AccountFollower extends VenueAccount {
  /** Take one just before each send. It tells which reads can already hold the action. */
  readonly stamp: () => Stamp
  /** `order` is absent for a stop that has no id yet. With no `terms`, the reply may be an old one. */
  readonly placed: (order: Market.Order | undefined, placed: PlacedOrder, terms: TermsById, sent: Stamp) => void
  readonly replaced: Removal
  readonly cancelled: Removal
  /** A cancel did not find it. */
  readonly missed: Removal
  /** Something may have run in a market, or in any, with no reply. Proofs there wait for a node at or past `by`. */
  readonly unseen: (coin: string | undefined, by: number) => void
  readonly addDex: (dex: string) => void
  readonly brackets: Brackets
  /** Is notified of every change. */
  readonly signal: Signal
  /** By what is known. */
  readonly isOpen: (orderId: string) => boolean
  /** Asks what became of an order. */
  readonly lookUp: (orderId: string) => Effect.Effect<unknown, ReadError>
  /** The newest mark price that was heard, or with no position the last trade's. */
  readonly mark: (coin: string) => Effect.Effect<{ readonly price: BigDecimal; readonly ageMillis: number } | undefined>
  /** An open order as the venue has it, if one light read tells in time. */
  readonly refresh: (order: Market.Order) => Effect.Effect<Market.Order | undefined>
}

/** State frames come every 5 s, so a socket that is silent for this long is not trusted. */
const quietMillis = 8_000
/** How long a proof waits for a pong, and how long a quiet socket has to send one before it is dropped. */
const pongMillis = { proof: 1_000, quiet: 3_000 }
/** How long frames may trail a reply before the venue is asked. An order's frame may as well beat its reply. */
const framesMillis = 1_000
/** How long a call waits for a socket that is being opened, or `account` for its frames. */
const patienceMillis = 2_000
/** With no socket: how old a list may be for `setOrders`, and how often `changes` reads the account. */
const listKeptMillis = 10_000
const pollMillis = 5_000
/** Frames have no sequence numbers, so one that was lost in silence may show only in a read. */
const resyncMillis = 300_000
/** A caller who needs this many lists in a minute is better served by the socket. */
const listsPerMinute = 4

const readUpdates = frameReader(Schema.Array(Wire.OrderUpdate))
const readFills = frameReader(Wire.FillsFrame)
const readSlices = frameReader(Wire.SlicesFrame)
const readState = frameReader(Schema.Struct({ clearinghouseState: DexState }))
const readSpot = frameReader(Wire.SpotFrame)

/** Keeps reads that nobody asked for to a weight for each minute, of which half may go at once. */
const makePace = (now: () => number, perMinute: number) => {
  let paidUntil = Number.NEGATIVE_INFINITY
  const pay = (weight: number): number => {
    paidUntil = Math.max(paidUntil, now() - 30_000) + (weight * 60_000) / perMinute
    return paidUntil - now()
  }
  return {
    pay,
    isSpent: (): boolean => paidUntil > now(),
    canSpend: (weight: number): boolean => {
      if (paidUntil > now()) return false
      pay(weight)
      return true
    },
    wait: (weight: () => number): Effect.Effect<void> =>
      Effect.suspend(() => {
        const millis = pay(weight())
        return millis > 0 ? Effect.sleep(millis) : Effect.void
      }),
  }
}

const coinOf = (where: Where): string | undefined => where?.asset.assetId

export const makeAccountFollower = Effect.fnUntraced(function* (
  context: SendContext,
  feed: Provider,
): Effect.fn.Return<AccountFollower, never, Scope.Scope> {
  const { connection, lifeMillis } = context
  const { info, policy } = connection
  const [clock, scope] = [yield* Effect.clock, yield* Effect.scope]
  const now = (): number => unsafeMonotonicMillis(clock)
  const copy: AccountCopy = new AccountCopy(now, () => isLive())
  const [signal, identity] = [makeSignal(), makeIdentity(context, scope)]
  const paces = { whole: makePace(now, 300), light: makePace(now, 180), margin: makePace(now, 90) }

  /** The socket that has all the subscriptions, when it last spoke, and the venue's time of its last state. */
  let socket: Connection<Message> | undefined
  let [heardAt, socketTime, isLost] = [0, 0, false]
  /** When the orders were last listed, and the turns at which the last whole read and read of the money began. */
  let [listedAt, wholeTurn, moneyTurn] = [Number.NEGATIVE_INFINITY, 0, 0]
  let demands: ReadonlyArray<number> = []

  /** The clock of the latest socket, by which `heardAt` is kept. */
  let silenceClock = clock
  const silenceNow = (): number => unsafeMonotonicMillis(silenceClock)

  const isQuiet = (): boolean => silenceNow() - heardAt >= quietMillis
  const isCutOff = (): boolean => isLost || (socket !== undefined && isQuiet())
  const isLive = (): boolean => socket !== undefined && copy.isInSync && !isQuiet()
  const holds = (condition: () => boolean, millis: number): Effect.Effect<boolean> =>
    Effect.suspend(() =>
      condition() ? Effect.succeed(true) : Effect.map(timeoutOption(signal.until(condition), millis), Option.isSome),
    )
  const isPending = (coin: string | undefined, matters: Matters): boolean => copy.pending(coin, matters).length > 0
  const notifying =
    <Args extends ReadonlyArray<unknown>>(change: (...args: Args) => void) =>
    (...args: Args): void => {
      change(...args)
      signal.notify()
    }

  const addDex = (dex: string): void => {
    if (copy.dexes.has(dex)) return
    copy.dexes.add(dex)
    copy.doubt()
    listedAt = Number.NEGATIVE_INFINITY
    signal.notify()
  }
  const user = Effect.zipLeft(identity.user, once(Effect.map(connection.dexes, (listed) => listed.forEach(addDex))))

  const warmUp = Effect.suspend(() => Effect.asVoid(Effect.forkIn(Effect.interruptible(following.keepWarm), scope)))
  const noteDemand = Effect.suspend(() => {
    demands = [...demands.filter((time) => time > now() - 60_000), now()].slice(-listsPerMinute)
    return demands.length < listsPerMinute ? Effect.void : warmUp
  })

  const balances = makeUnifiedBalances(info, makeRequests(info))
  const readContext = (isForCaller: boolean): ReadContext => ({
    connection,
    copy,
    notify: signal.notify,
    user,
    balances,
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
      return Effect.map(reads.whole, () => {
        wholeTurn = Math.max(wholeTurn, turn)
        const account = copy.view(socket === undefined || isQuiet() || copy.isViewBehind(turn))
        signal.notify()
        return account
      })
    })

  const apply = (frame: JsonObject, { type, dex = "" }: Subscription): Either.Either<void, WsError> => {
    switch (type) {
      case "orderUpdates":
        return Either.map(readUpdates(frame), (updates) => copy.onOrders(updates, "socket"))
      case "userFills":
        return Either.map(readFills(frame), (data) => copy.onFills(data.fills, data.isSnapshot ?? false))
      case "userTwapSliceFills":
        return Either.map(readSlices(frame), (data) => copy.onFills(data.twapSliceFills, data.isSnapshot ?? false))
      case "spotState":
        // It has no time of its own, and must not undo a read that has a later change.
        return Either.map(readSpot(frame), ({ spotState }) => {
          const isCurrent = socketTime >= copy.changeTime || moneyTurn < copy.changedAt
          if (copy.balances !== undefined && isCurrent) copy.balances = spotState.balances
        })
      default:
        return Either.map(readState(frame), ({ clearinghouseState: state }) => {
          socketTime = state.time
          if (isLive()) copy.socketPassed(state.time)
          copy.onState(dex, state, copy.stamp())
        })
    }
  }

  const ping = (on: Connection<Message>, millis: number): Effect.Effect<boolean> =>
    Effect.isSuccess(on.request({ type: "ping" }, Duration.millis(millis))).pipe(
      Effect.provideService(CurrentPriority, "cancel"),
    )

  /** Lasts until the socket goes or falls silent, or a dex is added. */
  const listenOn = Effect.fnUntraced(function* (on: Connection<Message>, address: string) {
    const dexes = [...copy.dexes]
    const subscriptions: ReadonlyArray<Subscription> = [
      { type: "orderUpdates", user: address },
      ...dexes.map((dex): Subscription => ({ type: "clearinghouseState", user: address, ...onDex(dex) })),
      { type: "spotState", user: address },
      { type: "userTwapSliceFills", user: address },
      { type: "userFills", user: address },
    ]
    silenceClock = on.clock
    const begun = new Set<Subscription>()
    const onFrame = (frame: JsonObject, subscription: Subscription): WsError | undefined => {
      heardAt = silenceNow()
      if (frame.channel !== acknowledged) {
        const applied = apply(frame, subscription)
        if (Either.isLeft(applied)) return applied.left
      } else if (!begun.has(subscription) || subscription.type === "orderUpdates") {
        // Another reader's start renews a subscription. Lost fills come with its snapshot, but lost orders do not.
        if (begun.add(subscription).size === subscriptions.length) [socket, isLost] = [on, false]
        copy.doubt()
      }
      signal.notify()
      return undefined
    }
    // A socket that answers has only lost its subscriptions, which the next round renews.
    const silence = Effect.gen(function* () {
      heardAt = silenceNow()
      while (true) {
        yield* Effect.withClock(holds(isQuiet, heardAt + quietMillis - silenceNow()), on.clock)
        if (!isQuiet()) continue
        signal.notify()
        const answers = yield* ping(on, pongMillis.quiet)
        if (!isQuiet()) continue
        if (!answers) return on.drop(transportError("The account's socket fell silent"))
        if (socket !== undefined) return
        heardAt = silenceNow()
      }
    })
    yield* subscriptions.reduce<Effect.Effect<unknown, WsError>>(
      (all, each) => raceFirst(all, listen(on, each, onFrame, undefined)),
      raceFirst(
        silence,
        signal.until(() => copy.dexes.size > dexes.length),
      ),
    )
  })

  const setLost = (value: boolean): Effect.Effect<void> =>
    Effect.sync(() => {
      ;[socket, isLost] = [undefined, value]
      signal.notify()
    })

  const keepListening = Effect.gen(function* () {
    const address = yield* user
    const slot = yield* (yield* connection.pool).reserve({ type: "orderUpdates", user: address })
    yield* Effect.addFinalizer(() => setLost(false))
    yield* Effect.catchAll(slot.nextTry, () => setLost(true))
    while (true) {
      const on = yield* slot.connection
      yield* listenOn(on, address)
      yield* setLost(!on.isOpen())
    }
  })

  const onEachDex = (weight: number) => (): number => copy.dexes.size * weight
  const isUp = (): boolean => socket !== undefined && !isQuiet()

  /** Reads the whole account when the socket may have missed something, and for `changes` while there is none. */
  const resync = Effect.gen(function* () {
    const isPollDue = (): boolean =>
      following.isWatched() && (now() - listedAt >= pollMillis || isPending(undefined, ({ kind }) => kind === "trade"))
    if (yield* holds(() => !isLive(), resyncMillis)) {
      const isDue = yield* holds(() => isUp() || (isCutOff() && isPollDue()), pollMillis / 5)
      if (!isDue || isLive()) return
    }
    yield* paces.whole.wait(onEachDex(heavy.base + 2 * light.base))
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
      paces.whole.wait(onEachDex(heavy.base + light.base)),
      forSync.orders(undefined, () => false),
    )
  })

  // The margin that orders hold is left to the state frames, or a maker would pay for a read with each requote.
  const moneyWeight = (): number => (copy.dexes.size + (copy.balances === undefined ? 0 : 1)) * light.base
  const readMargin = Effect.gen(function* () {
    yield* signal.until(() => following.isWatched() && isLive() && moneyTurn < copy.filledAt)
    yield* Effect.zipRight(paces.margin.wait(moneyWeight), forCallers.money)
    signal.notify()
  })

  // A market that waits for the rest of a change does so only for a time.
  const releaseViews = Effect.gen(function* () {
    yield* signal.until(() => following.isWatched() && copy.isViewBehind())
    yield* Effect.sleep(framesMillis / 8)
    signal.notify()
  })

  const follow = [resync, readNew, readUnread, readMargin, releaseViews, identity.watch].reduce<
    Effect.Effect<never, SubscribeError, Scope.Scope>
  >((all, task) => raceFirst(all, Effect.forever(retryOutage(policy, task))), keepListening)

  /** The socket's view, once it has every call that ended before a turn. */
  const viewFrom = (turn: number): Account | undefined => {
    const isDue: Matters = (each) =>
      each.heard.turn < turn && (isHalfShown(each) || (each.kind === "unread" && !copy.order(each.id)))
    if (!isLive() || isPending(undefined, isDue)) return undefined
    const view = copy.view()
    return copy.isViewBehind(turn) ? undefined : view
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
          return hasBegun ? copy.view() : undefined
        }
      },
      isCutOff,
      read: readAccount,
    },
    policy,
  )

  // Frames come in order, so a pong follows all that the socket had before the ping.
  const isAlive = shareFresh(
    Effect.suspend(() => (socket === undefined ? Effect.succeed(false) : ping(socket, pongMillis.proof))).pipe(
      Effect.tap((answers) => {
        if (answers) return noteDemand
        heardAt = Number.NEGATIVE_INFINITY
        return Effect.sync(signal.notify)
      }),
    ),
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

  const hidesOrders: Matters = ({ kind, id, isShown, terms }) => {
    if (kind !== "unread") return kind === "unseen" || (kind === "stop" && !(isShown && terms))
    const order = copy.order(id)
    return order === undefined || mayBeStop(order)
  }
  const hidesTrades: Matters = ({ kind }) => ["trade", "repeat", "cancel", "end", "fill", "unseen"].includes(kind)
  const hidesQuotes: Matters = ({ kind }) => kind === "unread" || kind === "unseen"

  const account = Effect.gen(function* () {
    yield* Effect.zipRight(identity.confirmed, user)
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
        isLive() && moneyTurn < copy.changedAt && (socketTime <= copy.changeTime || isPending(undefined, () => true))
      if (isBehind && paces.margin.canSpend(moneyWeight())) {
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
    if (!isLive() && paces.light.canSpend(copy.dexes.size * light.base)) yield* forSync.state
    const { turn, millis } = copy.stamp()
    const hasMoved = !isLive() && isPending(coin, ({ kind }) => kind === "moved")
    const unread = copy.pending(coin, ({ kind }) => kind === "unread").map(({ id }) => id)
    const ids = [...new Set([...unread, ...(hasMoved ? copy.orders(coin).map(({ orderId }) => orderId) : [])])]
    if (ids.length > mostLookUps) return yield* forSync.orders(coin, hidesQuotes)
    const time = copy.time
    if (ids.length > 0) yield* forSync.lookUp(ids)
    if (hasMoved) copy.onOrdersRead(coin, [], { turn, millis }, time)
    if (isPending(coin, (each) => each.heard.turn < turn && hidesQuotes(each))) yield* forSync.orders(coin, hidesQuotes)
  })

  const fillsOf = (params: { readonly address: string; readonly since?: DateTime.Utc }): Service["fills"] =>
    Stream.mapError(
      Stream.flattenIterables(feed.subscribe.fills?.(params) ?? Stream.dieMessage("The feed has no fills")),
      asInvalidSymbol,
    )

  // With an agent's key and no `address`, only a look-up tells the account. No other key's stream waits for that.
  const given = context.vaultAddress ?? context.masterAddress
  const otherFills = Effect.gen(function* () {
    const start = yield* markStart(connection)
    const address = yield* retryOutage(policy, identity.user)
    if (address === given) return Stream.empty
    return fillsOf({ address, since: DateTime.unsafeMake(yield* start.timeAtLast) })
  })
  const keyFailure = Effect.mapError(Effect.forever(retryOutage(policy, identity.watch)), asInvalidSymbol)

  return {
    account,
    changes: Stream.unwrap(
      Effect.mapBoth(retryOutage(policy, identity.confirmed), {
        onSuccess: () => following.changes,
        onFailure: asInvalidSymbol,
      }),
    ),
    fills: Stream.merge(fillsOf({ address: given }), Stream.unwrap(Effect.mapError(otherFills, asInvalidSymbol))).pipe(
      Stream.merge(Stream.fromEffect(keyFailure)),
    ),
    fillsSince: (since) =>
      Effect.mapError(retryOutage(policy, identity.user), asInvalidSymbol).pipe(
        Effect.map((address) => fillsOf({ address, since })),
        Stream.unwrap,
        Stream.merge(Stream.fromEffect(keyFailure)),
      ),
    history: (since) =>
      Effect.suspend(() => forCallers.catchUp(undefined, hidesTrades, copy.time)).pipe(
        Effect.zipRight(user),
        Effect.flatMap((address) => readHistory(connection, address, since)),
        Effect.mapError(asInvalidSymbol),
      ),
    isWatched: following.isWatched,
    // An exit that spares stops must spare what may be one.
    known: () => ({
      positions: copy.positions(),
      openOrders: copy.orders().map((order) => (mayBeStop(order) ? { ...order, isTrigger: true } : order)),
    }),
    orders: (where) =>
      proved(prove(coinOf(where), hidesOrders, forExits.orders(coinOf(where), hidesOrders)), () =>
        copy.orders(coinOf(where)),
      ),
    positions: (where) =>
      proved(prove(coinOf(where), hidesTrades, forExits.catchUp(coinOf(where), hidesTrades)), () =>
        copy.positions(coinOf(where)),
      ),
    recentOrders: ({ asset: { assetId: coin } }) =>
      Effect.zipRight(Effect.provideService(user, CurrentPriority, "sync"), following.keepWarm).pipe(
        Effect.flatMap(() => (isLive() && !isPending(coin, hidesQuotes) ? Effect.void : recheck(coin))),
        Effect.mapBoth({ onSuccess: () => copy.orders(coin), onFailure: asInvalidSymbol }),
      ),
    stamp: () => copy.stamp(),
    placed: notifying((order, placed, terms, sent) =>
      copy.placed(order, placed, terms, placed.signedAt.epochMillis + lifeMillis, sent),
    ),
    replaced: notifying((id, by, sent) => copy.removed(id, "end", by, sent)),
    cancelled: notifying((id, by, sent) => copy.removed(id, "cancel", by, sent)),
    missed: notifying((id, by, sent) => copy.removed(id, "end", by, sent)),
    unseen: (coin, by) => copy.unseen(coin, by),
    addDex,
    brackets: copy.brackets,
    signal,
    isOpen: (orderId) => copy.order(orderId) !== undefined,
    lookUp: (orderId) => Effect.mapError(forExits.lookUp([orderId]), asInvalidSymbol),
    mark: (coin) => Effect.sync(() => copy.mark(coin)),
    refresh: ({ orderId }) =>
      Effect.map(Effect.ignore(timeoutOption(forSync.lookUp([orderId]), patienceMillis)), () => copy.order(orderId)),
  }
})
