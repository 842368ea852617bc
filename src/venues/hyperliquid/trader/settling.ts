/** Ends the doubt over sends whose results the Trader never saw, so that its next read has what they did. */
import * as Effect from "effect/Effect"
import { monotonicMillis } from "../../../internal/monotonic.js"
import type { Signal } from "../../../internal/signal.js"
import type * as Market from "../../../schema/Market.js"
import type { Internals, Service } from "../client.js"
import type { Failure } from "../sending/part.js"
import { passBarrier } from "./barrier.js"
import type { Mirror } from "./mirror.js"
import type { Sends } from "./sends.js"

export interface Settling {
  readonly settle: (instrument: Market.Instrument | undefined) => Effect.Effect<void, Failure>
  readonly settleOthers: Effect.Effect<void, Failure>
}

/** How far a node may lag, and still be asked about the process before this one. */
const lagMillis = 45_000

export const makeSettling = Effect.fnUntraced(function* (
  client: Service,
  context: Internals,
  { mirror, signal, sends }: { readonly mirror: Mirror; readonly signal: Signal; readonly sends: Sends },
  outwaitsRestart: boolean,
): Effect.fn.Return<Settling> {
  const { clock, journal, owner, lifeMillis } = context
  const startedAt = yield* monotonicMillis
  let hasSettledRestart = false
  let settledCalls = 0

  const readFrom = (time: number): void => {
    mirror.doubt(time)
    signal.notify()
  }

  const settle: Settling["settle"] = Effect.fnUntraced(function* (instrument) {
    const symbol = instrument?.asset.assetId
    const inDoubt = [...sends.inDoubt].filter(({ coin }) => coin === (symbol ?? coin))
    if (inDoubt.length === 0) return
    yield* client.awaitSends({ symbol })
    readFrom(yield* passBarrier(context))
    for (const call of inDoubt) sends.inDoubt.delete(call)
  })

  const settleJournal = Effect.gen(function* () {
    if ((yield* journal.unsettled(owner)).every(({ key }) => sends.isUnderWay(key))) return "empty"
    const settled = yield* client.settleOpen()
    return settled.every(({ result }) => result._tag === "Right" || result.left._tag === "OrderRejected")
      ? "settled"
      : "unknown"
  }).pipe(Effect.orElseSucceed(() => "unknown"))

  const settleOthers = Effect.gen(function* () {
    const directCalls = context.orderCalls() - sends.calls()
    if (directCalls !== settledCalls) yield* client.awaitSends()
    const entries = yield* settleJournal
    const age = (yield* monotonicMillis) - startedAt
    const isRestart = !hasSettledRestart && age < lifeMillis + lagMillis
    if (isRestart || entries !== "empty" || directCalls !== settledCalls) readFrom(yield* passBarrier(context))
    // What cannot be settled can still be outlived, since every action expires.
    if (entries === "unknown") readFrom((yield* clock.now) + lifeMillis)
    if (isRestart && outwaitsRestart) readFrom((yield* clock.now) - ((yield* monotonicMillis) - startedAt) + lifeMillis)
    // A socket can die in silence, so the calls that clean up go by a read.
    readFrom(0)
    hasSettledRestart = true
    settledCalls = directCalls
  })

  return { settle, settleOthers }
})
