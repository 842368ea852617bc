import { expect, it } from "@effect/vitest"
import { Effect, Exit } from "effect"
import { DangoTrader, Exchange, RetryPolicy } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { aWhile, bid, build, ids, withTimePassing } from "../../../trading/traderSuite.js"
import { venue } from "./harness.js"

const elsewhere = { pairId: "perp/btcusd", size: "0.01", limitPrice: "59000" }

const presigned = (exchange, messages) =>
  Effect.map(exchange.sign(messages, { expiresIn: "20 seconds" }), ({ tx }) => exchange.broadcast(tx))
const sent = (exchange, messages) => Effect.succeed(exchange.send(messages, { gasLimit: 9_000_000 }))

for (const [how, prepare] of Object.entries({ presigned, sent })) {
  for (const [isMixed, isAnswered, options] of [
    [false, false, {}],
    [false, true, {}],
    [true, false, {}],
    [true, true, { maxPositionValue: "10000" }],
  ]) {
    const name = `${how}, with an order: ${isMixed}, answered: ${isAnswered}`
    it.effect(`setOrders keeps no order that Exchange is cancelling: ${name}`, () =>
      Effect.gen(function* () {
        const [exchange, sandbox] = [yield* Exchange.Exchange, yield* Sandbox.Sandbox]
        const trader = yield* build(DangoTrader.layer(options))
        const [{ orderId }] = (yield* trader.setOrders("ETH", [bid("1950")])).placed
        const others = isMixed ? [yield* exchange.prepare.submitLimitOrder(elsewhere)] : []
        const cancel = yield* prepare(exchange, [yield* exchange.prepare.cancelOrder({ orderId }), ...others])
        if (!isAnswered) yield* sandbox.failNext({ type: "delayRequest", duration: 1_500 }, { route: "broadcast" })
        const exit = yield* Effect.exit(RetryPolicy.locally(cancel, { deadline: 1_000 }))
        expect(Exit.isSuccess(exit)).toBe(isAnswered)
        const { kept, placed } = yield* trader.setOrders("ETH", [bid("1950")])
        yield* aWhile
        // A cancel that is past its deadline may be cut off, and then the order is rightly kept.
        const open = (yield* trader.account).openOrders.filter(({ asset }) => asset.displaySymbol === "ETH")
        expect([open.length, ids(open)]).toEqual([1, ids([...kept, ...placed])])
      }).pipe(Effect.scoped, Effect.provide(venue({ blocks: { every: "2 seconds" } })), withTimePassing),
    )
  }
}
