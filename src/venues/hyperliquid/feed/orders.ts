/** Follows an account's orders. The socket replays nothing, so what an outage hid is worked out over REST. */
import * as Effect from "effect/Effect"
import * as FiberHandle from "effect/FiberHandle"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { WsError } from "../../../errors/WsError.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import { openOrders } from "../history.js"
import type { Info, InfoError } from "../info.js"
import * as Wire from "../wire.js"
import { aheadOfReads, retryStore } from "./background.js"
import { frameReader } from "./frames.js"
import { byTime, type Findings, KnownOrders, mayRest, type Updates } from "./knownOrders.js"
import { markStartNow } from "./start.js"
import { emitBatch, type Upstream } from "./upstream.js"

interface Account {
  readonly user: string
  readonly dexes: ReadonlyArray<string>
}

const historySize = 2000
// REST may be behind the socket, and nothing tells by how much.
const secondLookMillis = 10_000

const readUpdates = frameReader(Schema.Array(Wire.OrderUpdate))

const ordersGap = (why: string, cause?: unknown): WsError => {
  const message = `Order updates may be missing: ${why}. Subscribe again, and read the open orders.`
  return new WsError({ reason: "Gap", message, cause })
}

const readHistory = (info: Info, user: string): Effect.Effect<Updates, InfoError> =>
  Effect.map(info.historicalOrders({ user }), (newestFirst) => newestFirst.toReversed().sort(byTime))

const readFindings = Effect.fnUntraced(function* (
  info: Info,
  { user, dexes }: Account,
  from: number,
  resting: ReadonlySet<number>,
): Effect.fn.Return<Findings, InfoError | WsError> {
  const history = yield* readHistory(info, user)
  if (history.length >= historySize && history.every(({ statusTimestamp }) => statusTimestamp >= from)) {
    return yield* ordersGap(`more happened than the ${historySize} changes that Hyperliquid keeps`)
  }
  const changes = history.filter(({ order, statusTimestamp }) => statusTimestamp >= from || resting.has(order.oid))
  const open = yield* openOrders(info, user, dexes)

  const unexplained = new Set(resting)
  for (const { order, status } of changes) {
    if (mayRest(status)) unexplained.add(order.oid)
    else unexplained.delete(order.oid)
  }
  for (const { order } of open) unexplained.delete(order.oid)
  const vanished = yield* Effect.forEach(unexplained, (oid) =>
    Effect.flatMap(info.orderStatus({ user, oid }), ({ order }) =>
      order === undefined ? ordersGap(`Hyperliquid no longer knows order ${oid}, which was open`) : Effect.succeed(order),
    ),
  )
  return { from, changes, open, vanished }
})

export const followOrders = (
  user: string,
  dexes: Effect.Effect<ReadonlyArray<string>, SubscribeError>,
): Upstream<Updates> =>
  Effect.fnUntraced(function* ({ rest, frames, background, sink }) {
    const { info } = rest
    const start = yield* markStartNow(rest)
    const account = { user, dexes: yield* dexes }
    const known = new KnownOrders()

    const catchUp = Effect.fnUntraced(
      function* (fromOf: (began: number) => number) {
        const began = yield* start.time
        const from = fromOf(began)
        const findings = yield* retryStore(rest, readFindings(info, account, from, new Set(known.resting.keys())))
        const foundAt = began + (yield* start.elapsedMillis)
        emitBatch(sink, known.missed(findings, foundAt))
        return from
      },
      Effect.mapError((cause) =>
        cause._tag === "WsError" ? cause : ordersGap(`reading them failed (${cause.message})`, cause),
      ),
    )

    // After a prompt first connection little can be missing, so frames do not wait long for the search.
    const afterConnecting = Effect.catchAll(Effect.asVoid(catchUp((began) => began + 1)), (error) =>
      Effect.logWarning("Orders that changed while the socket was opening could not be looked up", error),
    )

    const secondLook = yield* FiberHandle.make()
    let uncheckedFrom: number | undefined
    const lookAgain = (from: number): Effect.Effect<void> =>
      retryStore(rest, readHistory(info, user)).pipe(
        Effect.andThen((history) => {
          uncheckedFrom = undefined
          const changes = history.filter(({ statusTimestamp }) => statusTimestamp >= from)
          emitBatch(sink, known.missed({ from, changes, open: [], vanished: [] }, from))
        }),
        Effect.catchAll((error) => Effect.logWarning("The last moments of an outage could not be checked", error)),
        Effect.delay(secondLookMillis),
      )

    const afterOutage = Effect.gen(function* () {
      yield* FiberHandle.clear(secondLook)
      const from = yield* aheadOfReads(rest, catchUp((began) => known.newest ?? began))
      uncheckedFrom ??= from
      yield* FiberHandle.run(secondLook, lookAgain(uncheckedFrom))
    })

    let subscriptions = 0
    yield* Stream.runForEach(
      frames([{ type: "orderUpdates", user }]),
      Effect.fnUntraced(function* (frame) {
        if (frame === "cutOff") return
        if (frame !== "subscribed") return emitBatch(sink, known.live(yield* readUpdates(frame)))
        if (++subscriptions === 1 && (yield* start.isRecent)) yield* background(afterConnecting)
        else yield* afterOutage
      }),
    )
  })
