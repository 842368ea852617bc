/** Follows an account's orders. The socket replays nothing, so what an outage hid is worked out over REST. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as FiberHandle from "effect/FiberHandle"
import * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { WsError } from "../../../errors/WsError.js"
import { RecentMap } from "../../../internal/recentMap.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import { openOrders } from "../history.js"
import type { Info, InfoError } from "../info.js"
import { isFinal } from "../neutral.js"
import * as Wire from "../wire.js"
import { makeCorrections } from "./orderCorrections.js"
import { markStartNow } from "./snapshots.js"
import { aheadOfReads, frameReader, retryStore, type Upstream } from "./subscriptions.js"

type Updates = ReadonlyArray<Wire.OrderUpdate>

/** A stop-limit that fires and rests gets no second `open`. */
const mayRest = (status: string): boolean => status === "open" || status === "triggered"

const stage = ({ status }: Wire.OrderUpdate): number => (status === "open" ? 0 : isFinal(status) ? 2 : 1)

const byTime = (a: Wire.OrderUpdate, b: Wire.OrderUpdate): number =>
  a.statusTimestamp - b.statusTimestamp || stage(a) - stage(b)

/** Whether `next` is further along in an order's life than `known`. */
const advances = (known: Wire.OrderUpdate | undefined, next: Wire.OrderUpdate): boolean => {
  if (known === undefined) return true
  if (isFinal(known.status)) return false
  if (isFinal(next.status) || BigDecimal.lessThan(next.order.sz, known.order.sz)) return true
  return next.status !== known.status && byTime(next, known) > 0
}

/** What REST tells of the time since `from`. */
interface Findings {
  readonly from: number
  /** Changes of status, oldest first. */
  readonly changes: Updates
  readonly open: Updates
  /** The present state of orders that left the book with no change to show for it. */
  readonly vanished: Updates
}

/** What has been said of each order, so that frames and findings never repeat each other or go back. */
class KnownOrders {
  /** The venue's time of the newest change seen. */
  newest: number | undefined
  readonly resting = new Map<number, Wire.OrderUpdate>()
  private readonly last = new RecentMap<number, { readonly update: Wire.OrderUpdate; readonly isFound: boolean }>(
    20_000,
  )

  /** The updates of a frame, less those that were found already. */
  live(updates: Updates): Updates {
    return updates.filter((update) => {
      const before = this.last.get(update.order.oid)
      if (before?.isFound && !advances(before.update, update)) return false
      this.record(update, false)
      this.newest = Math.max(this.newest ?? 0, update.statusTimestamp)
      return true
    })
  }

  /** The updates that were missed. History has no entry for a partial fill, so its time is `foundAt`. */
  missed({ from, changes, open, vanished }: Findings, foundAt: number): Updates {
    const missed: Array<Wire.OrderUpdate> = []
    const offer = (update: Wire.OrderUpdate): void => {
      if (!advances(this.lastOf(update), update)) return
      this.record(update, true)
      missed.push(update)
    }
    for (const update of changes) {
      offer(update)
      this.newest = Math.max(this.newest ?? from, update.statusTimestamp)
    }
    for (const update of open) {
      const known = this.lastOf(update)
      if (known === undefined && update.statusTimestamp < from) this.record(update, false)
      else if (known === undefined) offer(update)
      else if (BigDecimal.lessThan(update.order.sz, known.order.sz)) {
        offer({ ...update, statusTimestamp: Math.max(foundAt, known.statusTimestamp) })
      }
    }
    vanished.forEach(offer)
    return missed
  }

  private lastOf({ order: { oid } }: Wire.OrderUpdate): Wire.OrderUpdate | undefined {
    return this.resting.get(oid) ?? this.last.get(oid)?.update
  }

  private record(update: Wire.OrderUpdate, isFound: boolean): void {
    const { oid } = update.order
    this.last.set(oid, { update, isFound })
    if (mayRest(update.status)) this.resting.set(oid, update)
    else this.resting.delete(oid)
  }
}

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

const readsGap = (cause: { readonly message: string }): WsError =>
  ordersGap(`reading them failed (${cause.message})`, cause)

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
      order === undefined
        ? ordersGap(`Hyperliquid no longer knows order ${oid}, which was open`)
        : Effect.succeed(order),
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
    const { onList, publish } = makeCorrections({ rest, user, resting: known.resting, background, sink, gap: readsGap })
    const scope = yield* Effect.scope
    const emit = (updates: Updates): Effect.Effect<void, SubscribeError> => Scope.extend(publish(updates), scope)

    const catchUp = Effect.fnUntraced(
      function* (fromOf: (began: number) => number) {
        const began = yield* start.time
        const from = fromOf(began)
        const findings = yield* retryStore(rest, readFindings(info, account, from, new Set(known.resting.keys())))
        const foundAt = began + (yield* start.elapsedMillis)
        yield* emit(known.missed(findings, foundAt))
        onList(findings.open)
        return from
      },
      Effect.mapError((cause) => (cause._tag === "WsError" ? cause : readsGap(cause))),
    )

    // After a prompt first connection little can be missing, so frames do not wait long for the search.
    const afterConnecting = Effect.catchAll(Effect.asVoid(catchUp((began) => began + 1)), (error) =>
      Effect.logWarning("Orders that changed while the socket was opening could not be looked up", error),
    )

    const secondLook = yield* FiberHandle.make()
    let uncheckedFrom: number | undefined
    const lookAgain = (from: number): Effect.Effect<void> =>
      retryStore(rest, readHistory(info, user)).pipe(
        Effect.flatMap((history) => {
          uncheckedFrom = undefined
          const changes = history.filter(({ statusTimestamp }) => statusTimestamp >= from)
          return emit(known.missed({ from, changes, open: [], vanished: [] }, from))
        }),
        Effect.catchAll((error) => Effect.logWarning("The last moments of an outage could not be checked", error)),
        Effect.delay(secondLookMillis),
      )

    const afterOutage = Effect.gen(function* () {
      yield* FiberHandle.clear(secondLook)
      const from = yield* aheadOfReads(
        rest,
        catchUp((began) => known.newest ?? began),
      )
      uncheckedFrom ??= from
      yield* FiberHandle.run(secondLook, lookAgain(uncheckedFrom))
    })

    let subscriptions = 0
    yield* Stream.runForEach(
      frames([{ type: "orderUpdates", user }]),
      Effect.fnUntraced(function* (frame) {
        if (frame === "cutOff") return
        if (frame !== "subscribed") return yield* emit(known.live(yield* readUpdates(frame)))
        if (++subscriptions === 1 && (yield* start.isRecent)) yield* background(afterConnecting)
        else yield* afterOutage
      }),
    )
  })
