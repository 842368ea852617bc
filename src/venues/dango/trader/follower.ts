/** The newest snapshot, from reads and from a standing query. It never goes back, whichever node answers. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { ServerError } from "../../../errors/request.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { once } from "../../../internal/shared.js"
import { makeSignal } from "../../../internal/signal.js"
import { timeoutFail, timeoutOption } from "../../../internal/timeout.js"
import { sharedRead } from "../../../services/sending/sharedRead.js"
import type { Copy } from "../../../trading/following.js"
import type { ReadError } from "../../../trading/Trader.js"
import { decodeWith, readView, requestOf, type Viewed } from "../feed/views.js"
import type { Client } from "./client.js"
import type { OpenOrders } from "./openOrders.js"
import { type Snapshot, type State, stateView } from "./snapshot.js"

type Test = (snapshot: Snapshot) => boolean
type Read = Effect.Effect<Snapshot, ReadError>

export interface Follower {
  readonly copy: Copy
  /** From now on, only a snapshot of this block or a later one will do. */
  readonly reach: (height: number) => void
  /** The newest block that is known to exist. */
  readonly height: () => number
  /** The newest snapshot, if it came within the last minute. It may be of a block before those reached. */
  readonly cached: Effect.Effect<Snapshot | undefined>
  /** Asks the node until its answer is new enough, and passes the test. */
  readonly read: (test?: Test) => Read
  /** Such a snapshot from the standing query, if that runs and gives one soon. It costs no request. */
  readonly pushed: (test?: Test) => Effect.Effect<Snapshot | undefined>
  /** The one or, failing that, the other. */
  readonly recent: (test?: Test) => Read
}

// In milliseconds.
const minute = 60_000
const pollGap = 250
const frameWait = 2_500

const zero = BigDecimal.make(0n, 0)
const always: Test = () => true

const stillBehind = (): ServerError =>
  new ServerError({ reason: "Timeout", message: "No node gave the account with its last transaction within 60 s." })

export const makeFollower = (client: Client, orders: OpenOrders): Follower => {
  const { info, subscriptions, session } = client
  const view = once(stateView(client))
  const signal = makeSignal()
  let latest: Snapshot | undefined
  let latestAt = 0
  let floor = 0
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

  const accept = Effect.fnUntraced(function* (viewed: Viewed<State>) {
    const { height } = viewed.block
    if (latest === undefined || height > latest.block.height) {
      const { user, positions } = viewed.value
      const margin = { equity: user?.equity ?? zero, availableMargin: user?.availableMargin ?? zero }
      const account = { ...margin, positions, openOrders: yield* orders.of(viewed) }
      if (latest === undefined || height > latest.block.height) latest = { ...viewed, account }
    }
    if (height === latest.block.height) latestAt = yield* monotonicMillis
    reach(height)
    signal.notify()
    return latest
  })

  const ask = sharedRead(Effect.flatMap(view, (view) => Effect.flatMap(readView(info, view), accept)))

  const read: Follower["read"] = Effect.fnUntraced(
    function* (test = always) {
      const least = floor
      let snapshot = yield* ask(0)
      while (snapshot.block.height < least || !test(snapshot)) snapshot = yield* Effect.delay(ask(0), pollGap)
      return snapshot
    },
    timeoutFail(minute, stillBehind),
  )

  const pushed: Follower["pushed"] = Effect.fnUntraced(function* (test = always) {
    const least = floor
    const look = (): Option.Option<Snapshot> | undefined => {
      if (status !== "live" || latest === undefined) return Option.none()
      if (latest.block.height >= least && test(latest)) return Option.some(latest)
      return isPolled ? Option.none() : undefined
    }
    const found = look() ?? Option.getOrUndefined(yield* timeoutOption(signal.until(look), frameWait))
    if (found === undefined && status === "live") setStatus("cutOff")
    return found && Option.getOrUndefined(found)
  })

  const watchSocket = Stream.runForEach(session.states, ({ _tag }) =>
    Effect.sync(() => {
      isPolled = _tag === "Disabled"
      if (_tag === "Reconnecting") setStatus("cutOff")
    }),
  )

  const follow = Effect.gen(function* () {
    yield* Effect.addFinalizer(() => Effect.sync(() => setStatus("off")))
    yield* Effect.forkScoped(watchSocket)
    const query = yield* view
    yield* Stream.runForEach(subscriptions.queryApp({ request: requestOf(query) }), ({ blockHeight, value }) =>
      blockHeight < floor
        ? Effect.void
        : Effect.map(Effect.flatMap(decodeWith(query)(value), accept), () => setStatus("live")),
    )
    return yield* Effect.never
  })

  return {
    copy: {
      signal,
      follow,
      makeView: () => () => (status === "live" && latest?.block.height === floor ? latest.account : undefined),
      isCutOff: () => isPolled || status === "cutOff",
      read: Effect.map(read(), ({ account }) => account),
    },
    reach,
    height: () => floor,
    cached: Effect.map(monotonicMillis, (now) => (now - latestAt < minute ? latest : undefined)),
    read,
    pushed,
    recent: (test) => Effect.flatMap(pushed(test), (snapshot) => (snapshot ? Effect.succeed(snapshot) : read(test))),
  }
}
