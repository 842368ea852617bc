/** What a process leaves behind, and what the next one makes of it. */
import { expect } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { Decimal } from "effect-dango"
import { aWhile, bid, build, eth, holds } from "./harness.js"

const { format } = Decimal

export const restarts = ({ test, layer, stranger }) => {
  if (stranger === undefined) return

  test("cancelOnExit leaves no order, and a new process sees trades made elsewhere", function* (trader) {
    yield* Effect.scoped(
      Effect.flatMap(build(layer({ cancelOnExit: true })), (bot) => bot.setOrders("ETH", [bid("1950")])),
    )
    yield* (yield* build(stranger)).place(eth({ side: "BUY", size: "1" }))
    yield* aWhile
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH"])
  })

  test("cancelOnExit leaves a position its stop", function* (trader) {
    const orders = [eth({ side: "BUY", size: "1", stopLoss: "1900" }), eth(bid("1950"))]
    yield* Effect.scoped(
      Effect.flatMap(build(layer({ cancelOnExit: true })), (bot) => Effect.forEach(orders, bot.place)),
    )
    yield* aWhile
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH stop 1900"])
  })

  test("a key runs once across a restart, with no journal", function* (trader) {
    const orders = [
      eth({ side: "BUY", size: "1", idempotencyKey: "entry" }),
      eth({ ...bid("1950"), idempotencyKey: "dip" }),
    ]
    const first = yield* Effect.forEach(orders, trader.place)
    yield* aWhile
    const next = yield* build(stranger)
    const told = ({ orderId, status, filledSize }) => [orderId, status, format(filledSize)]
    expect((yield* Effect.forEach(orders, next.place)).map(told)).toEqual(first.map(told))
    const error = yield* Effect.flip((yield* build(stranger)).place({ ...orders[0], size: "2" }))
    expect(error).toMatchObject({ _tag: "InvalidInput", field: "idempotencyKey" })
    expect(yield* holds(next)).toEqual(["LONG 1 ETH", "BUY 1 ETH 1950"])
  })

  test("cancelOnExit stops a fiber that outlives the layer from quoting again", function* (trader) {
    const quoter = yield* Effect.scoped(
      Effect.flatMap(build(layer({ cancelOnExit: true })), (bot) => {
        const requote = Effect.forEach(["1950", "1960"], (price) => bot.setOrders("ETH", [bid(price)]))
        return Effect.zipLeft(Effect.fork(Effect.forever(Effect.delay(requote, 300))), Effect.sleep("1 second"))
      }),
    )
    expect(yield* Effect.flip(Fiber.join(quoter))).toMatchObject({ _tag: "ServerError", unsent: true })
    yield* aWhile
    expect(yield* holds(trader)).toEqual([])
  })

  test("a new process clears what its predecessor left pending, with no journal", function* (trader) {
    yield* trader.place(eth(bid("1940")))
    const orders = [eth(bid("1950")), eth(bid("1960")), eth({ side: "BUY", size: "1" })]
    yield* Effect.timeoutOption(Effect.forEach(orders, trader.place, { concurrency: 3 }), "20 millis")
    const next = yield* build(stranger)
    yield* next.cancelAll()
    yield* next.closePosition("ETH")
    yield* aWhile
    expect(yield* holds(next)).toEqual([])
  })
}
