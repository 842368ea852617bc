/** A Dango account as of one block, from reads and from a standing query. It never goes back, whichever node answers. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { ServerError } from "../../../errors/request.js"
import { decodeReply } from "../../../internal/decodeReply.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { once, singleFlight } from "../../../internal/shared.js"
import { sharedRead } from "../../../internal/sharedRead.js"
import { makeSignal } from "../../../internal/signal.js"
import { raceFirst, timeoutOption } from "../../../internal/timeout.js"
import type { RestingOrder } from "../../../schema/dango/Perps.js"
import { Count } from "../../../schema/dango/Scalar.js"
import { noneIfTooNew, seenNoncesMsg } from "../../../services/queries/factory.js"
import { ordersByUser } from "../../../services/queries/trading.js"
import { standingOf, type Terms } from "../../../services/sending/proof.js"
import type { Copy } from "../../../trading/following.js"
import type { Account, ReadError } from "../../../trading/Trader.js"
import { withPriority } from "../../../transport/RateLimiter.js"
import { isOutage } from "../../../transport/retry.js"
import { decodeWith, readView, requestOf, toPerps, type View, type Viewed } from "../feed/dangoClient.js"
import { type Holdings, holdings } from "../feed/dangoStates.js"
import type { OrderRecords } from "./dangoOrders.js"
import type { TraderClient } from "./dangoVenue.js"

/** All that a `Trader` needs to know: the account, its nonces and the markets. */
export interface ChainState extends Holdings {
  readonly resting: ReadonlyArray<RestingOrder>
  /** The signer's nonce window. */
  readonly seen: ReadonlyArray<number>
}

export interface Snapshot extends Viewed<ChainState> {
  readonly account: Account
}

/** How the margin changed between two snapshots in a row. */
interface MarginChange {
  readonly from: Snapshot["block"]
  readonly to: number
  readonly amount: BigDecimal.BigDecimal
}

type Test = (snapshot: Snapshot) => boolean
type Read = Effect.Effect<Snapshot, ReadError>

export interface AccountFollower {
  readonly copy: Copy
  /** From now on, only a snapshot of this block or a later one will do. */
  readonly reach: (height: number) => void
  /** The newest block that is known to exist. */
  readonly height: () => number
  /** The newest state that came, however old. It may be of a block before those reached. */
  readonly heard: () => Viewed<ChainState> | undefined
  /** The newest block's time plus what has passed since it was first heard of. */
  readonly time: Effect.Effect<number, ReadError>
  /** Whether the newest state came within the last minute. */
  readonly isRecent: Effect.Effect<boolean>
  /** The change that this client saw across a block, if it is among the latest. */
  readonly marginChangeAt: (height: number) => MarginChange | undefined
  /** A state of the last minute, for the markets' rules and prices. */
  readonly markets: Effect.Effect<Viewed<ChainState>, ReadError>
  /** Asks the node until its answer is new enough. */
  readonly read: Read
  /** The same for an exit. It goes ahead of other reads, and asks over the socket too if HTTP is slow or down. */
  readonly prove: Read
  /** A snapshot that passes the test, if the standing query is live and gives one soon. It costs no request. */
  readonly pushed: (test?: Test) => Effect.Effect<Snapshot | undefined>
  /** Waits for one by any means, through any outage. */
  readonly until: (test: Test) => Effect.Effect<Snapshot>
}

const recentMillis = 60_000
// A frame comes with each block, so a standing query that has been silent for this long may be dead.
const quietMillis = 2_500
// An exit's read asks the socket after the first of these. Once HTTP has failed, it gives the socket the second.
const hedgeMillis = 500
const socketMillis = 2_000
// `until` reads this often.
const pollMillis = 1_000
const mostMarginChanges = 10_000

const zero = BigDecimal.make(0n, 0)
const always: Test = () => true

const readSeen = decodeReply(Schema.Array(Count))

/** The equity has a position's unsettled funding, and no history tells how much that was at a past time. */
const withFunding = ({ user, positions }: Holdings): Holdings["positions"] =>
  positions.map((position) => {
    const owed = user?.positions[position.asset.assetId]?.unrealizedFunding ?? zero
    return { ...position, unrealizedPnl: BigDecimal.subtract(position.unrealizedPnl, owed) }
  })

const stateView = Effect.fnUntraced(function* ({
  info,
  signer: { address, window },
}: TraderClient): Effect.fn.Return<View<ChainState>, ReadError> {
  const held = yield* holdings(info, address, {})
  const orders = yield* ordersByUser(address)
  // A window's id ends with its session key, if it has one.
  const sessionKey = window.id.split(`${address}:`)[1]
  return {
    requests: [
      (yield* toPerps(info))(orders.msg),
      { wasm_smart: { contract: address, msg: seenNoncesMsg(sessionKey) } },
      ...held.requests,
    ],
    decode: (answer) =>
      Either.gen(function* () {
        const resting = yield* orders.decode(yield* answer(0))
        const seen = yield* noneIfTooNew(Either.flatMap(answer(1), readSeen))
        const state = yield* held.decode((place) => answer(place + 2))
        return { ...state, positions: withFunding(state), resting, seen }
      }),
  }
})

/** Whether a snapshot holds all that a transaction will ever do. */
export const isPast =
  (terms: Terms): Test =>
  ({ block, value: { seen } }) =>
    standingOf(terms, { seen, next: 0, blockMillis: block.timestamp.epochMillis }) !== "open"

const stillBehind = (): ServerError =>
  new ServerError({ reason: "Timeout", message: "No node gave the account with its last transaction." })

export const makeAccountFollower = (client: TraderClient, orders: OrderRecords): AccountFollower => {
  const { info, subscriptions, session, policy } = client
  const view = once(stateView(client))
  const signal = makeSignal()
  /** It is ahead of `latest` while the fills of unknown orders are looked up. */
  let heard: Viewed<ChainState> | undefined
  const marginChanges = new RecentMap<number, MarginChange>(mostMarginChanges)
  let latest: Snapshot | undefined
  let clockOffset: number | undefined
  let [heardAt, frameAt, floor] = [0, 0, 0]
  /** Of the standing query. `cutOff` lasts until its next answer. */
  let status: "off" | "live" | "cutOff" = "off"
  /** With no socket it polls, and too seldom to wait for. */
  let isPolled = false

  const reach = (height: number): void => {
    floor = Math.max(floor, height)
  }
  const setStatus = (next: typeof status): void => {
    status = next
    signal.notify()
  }

  const accept = Effect.fnUntraced(function* (viewed: Viewed<ChainState>) {
    const { height } = viewed.block
    if (height >= (heard?.block.height ?? 0)) {
      const amount = BigDecimal.subtract(viewed.value.user?.margin ?? zero, heard?.value.user?.margin ?? zero)
      if (heard && !BigDecimal.isZero(amount)) marginChanges.set(height, { from: heard.block, to: height, amount })
      const isNewer = height !== heard?.block.height
      heard = viewed
      heardAt = yield* monotonicMillis
      if (isNewer) clockOffset = viewed.block.timestamp.epochMillis - heardAt
    }
    if (latest === undefined || height > latest.block.height) {
      const { user, positions } = viewed.value
      const margin = { equity: user?.equity ?? zero, availableMargin: user?.availableMargin ?? zero }
      const account = { ...margin, positions, openOrders: yield* orders.of(viewed) }
      if (latest === undefined || height > latest.block.height) latest = { ...viewed, account }
    }
    reach(height)
    signal.notify()
    return latest
  })

  const overHttp = Effect.flatMap(view, (view) => readView(info, view))

  // A new subscription starts with the present state. Its interval keeps it apart from the standing query.
  const overSocket = Effect.flatMap(view, (view) =>
    Stream.runHead(subscriptions.queryApp({ request: requestOf(view), blockInterval: 2 })).pipe(
      Effect.flatten,
      Effect.flatMap(({ value }) => decodeWith(view)(value)),
    ),
  ).pipe(Effect.orElse(() => Effect.never))

  const overEither = Effect.flatMap(session.state, ({ _tag }) =>
    _tag === "Disabled"
      ? overHttp
      : raceFirst(
          Effect.tapError(overHttp, (error) => (isOutage(error) ? Effect.sleep(socketMillis) : Effect.void)),
          Effect.delay(overSocket, hedgeMillis),
        ),
  )

  /** Calls that overlap share a request. */
  const readBy = (request: Effect.Effect<Viewed<ChainState>, ReadError>): Read => {
    const ask = sharedRead(Effect.flatMap(request, accept))(0)
    return Effect.gen(function* () {
      const least = floor
      const isNew: Test = ({ block }) => block.height >= least
      const first = yield* ask
      if (isNew(first)) return first
      const schedule = Schedule.zipRight((yield* policy).lookups, Schedule.identity<Snapshot>())
      return yield* Effect.filterOrFail(Effect.repeat(ask, { schedule, until: isNew }), isNew, stillBehind)
    })
  }
  const [read, prove] = [readBy(overHttp), readBy(withPriority(overEither, "check"))]

  const pushed: AccountFollower["pushed"] = Effect.fnUntraced(function* (test = always) {
    const least = floor
    const look = (): Option.Option<Snapshot> | undefined => {
      if (status !== "live" || latest === undefined) return Option.none()
      if (latest.block.height >= least && test(latest)) return Option.some(latest)
      return isPolled ? Option.none() : undefined
    }
    const found = look() ?? Option.getOrUndefined(yield* timeoutOption(signal.until(look), quietMillis))
    return found && Option.getOrUndefined(found)
  })

  const watchSocket = Stream.runForEach(session.states, ({ _tag }) =>
    Effect.sync(() => {
      isPolled = _tag === "Disabled"
      if (_tag === "Reconnecting") setStatus("cutOff")
    }),
  )

  const watchSilence = Effect.gen(function* () {
    yield* signal.until(() => status === "live")
    const left = frameAt + quietMillis - (yield* monotonicMillis)
    if (left > 0) yield* Effect.sleep(left)
    else setStatus("cutOff")
  }).pipe(Effect.forever)

  const follow = Effect.gen(function* () {
    yield* Effect.addFinalizer(() => Effect.sync(() => setStatus("off")))
    yield* Effect.forkScoped(watchSocket)
    yield* Effect.forkScoped(watchSilence)
    const query = yield* view
    yield* Stream.runForEach(subscriptions.queryApp({ request: requestOf(query) }), ({ blockHeight, value }) =>
      blockHeight < floor
        ? Effect.void
        : Effect.zipWith(Effect.flatMap(decodeWith(query)(value), accept), monotonicMillis, (_, now) => {
            frameAt = now
            setStatus("live")
          }),
    )
    return yield* Effect.never
  })

  const isRecent = Effect.map(monotonicMillis, (now) => heard !== undefined && now - heardAt < recentMillis)
  const refresh = singleFlight(read)

  return {
    copy: {
      signal,
      follow,
      makeView: () => () => (status === "live" && latest?.block.height === floor ? latest.account : undefined),
      isCutOff: () => isPolled || status === "cutOff",
      read: Effect.map(read, ({ account }) => account),
    },
    reach,
    height: () => floor,
    heard: () => heard,
    time: Effect.zipRight(
      Effect.suspend(() => (clockOffset === undefined ? refresh : Effect.void)),
      Effect.map(monotonicMillis, (now) => now + (clockOffset ?? 0)),
    ),
    isRecent,
    marginChangeAt: (height) =>
      [...marginChanges.values()].find(({ from, to }) => from.height < height && height <= to),
    markets: Effect.flatMap(isRecent, (isRecent) => (isRecent && heard ? Effect.succeed(heard) : refresh)),
    read,
    prove,
    pushed,
    until: (test) =>
      raceFirst(
        signal.until(() => latest !== undefined && test(latest) && latest),
        Effect.forever(Effect.delay(Effect.ignore(prove), pollMillis)),
      ),
  }
}
