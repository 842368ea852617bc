import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, Effect } from "effect"
import { Exchange } from "effect-dango"
import { Mock } from "effect-dango/testing"
import { address, eth, onSandbox } from "./support.js"

const wire = (action, input) =>
  Effect.flatMap(Exchange.Exchange, ({ prepare }) => prepare[action](input)).pipe(
    Effect.map((message) => JSON.parse(JSON.stringify(message)).execute),
    Effect.provide(Mock.exchange().layer),
  )

const order = { pairId: eth, size: "1", limitPrice: "1950" }

describe("spells each action as the contract takes it", () => {
  const cases = [
    [
      "submitLimitOrder",
      {
        pairId: eth,
        size: -0.00009,
        limitPrice: BigDecimal.make(15n, -2),
        timeInForce: "POST",
        clientOrderId: 2n ** 64n - 1n,
        reduceOnly: true,
      },
      '{"trade":{"submit_order":{"pair_id":"perp/ethusd","size":"-0.000090","kind":{"limit":{"limit_price":"1500.000000","time_in_force":"POST","client_order_id":"18446744073709551615"}},"reduce_only":true}}}',
    ],
    [
      "submitMarketOrder",
      { pairId: eth, size: 1.5, sl: { triggerPrice: 1900, size: "-1" } },
      '{"trade":{"submit_order":{"pair_id":"perp/ethusd","size":"1.500000","kind":{"market":{"max_slippage":"0.010000"}},"reduce_only":false,"sl":{"trigger_price":"1900.000000","max_slippage":"0.010000","size":"-1.000000"}}}}',
    ],
    [
      "batchUpdateOrders",
      [
        { cancel: { orderId: 12 } },
        { cancel: { clientOrderId: "7" } },
        { submitMarket: { pairId: eth, size: 1, maxSlippage: 0 } },
      ],
      '{"trade":{"batch_update_orders":[{"cancel":{"one":"12"}},{"cancel":{"one_by_client_order_id":"7"}},{"submit":{"pair_id":"perp/ethusd","size":"1.000000","kind":{"market":{"max_slippage":"0.000000"}},"reduce_only":false}}]}}',
    ],
    [
      "cancelConditionalOrder",
      { pairId: eth },
      '{"trade":{"cancel_conditional_order":{"all_for_pair":{"pair_id":"perp/ethusd"}}}}',
    ],
    ["withdrawMargin", 1500, '{"trade":{"withdraw":{"amount":"1500.000000"}}}'],
    ["setReferral", 9, '{"referral":{"set_referral":{"referrer":9,"referee":1}}}'],
    ["liquidate", address("A"), `{"maintain":{"liquidate":{"user":"${address("a")}"}}}`],
  ]
  for (const [action, input, expected] of cases) {
    it.effect(action, () =>
      Effect.map(wire(action, input), ({ msg, funds }) =>
        expect({ msg, funds }).toEqual({ msg: JSON.parse(expected), funds: {} }),
      ),
    )
  }

  it.effect("depositMargin", () =>
    Effect.map(wire("depositMargin", 1_500_000n), (execute) =>
      expect(execute).toEqual({
        contract: address("d"),
        msg: { trade: { deposit: {} } },
        funds: { "bridge/usdc": "1500000" },
      }),
    ),
  )
})

let deep = []
for (let depth = 0; depth < 100_000; depth++) deep = [deep]

onSandbox("bad input is named, and nothing is sent", {}, function* ({ sandbox, exchange }) {
  const cases = [
    ...[7.3e-7, 0.1 + 0.2, Number.NaN, true, 0, 1n, "1e40", undefined, deep].map((size) => [
      "size",
      exchange.submitLimitOrder({ ...order, size }),
    ]),
    ["limitPrice", exchange.submitLimitOrder({ ...order, limitPrice: "-1" })],
    ["limitPrice", exchange.submitMarketOrder(order)],
    ["timeinforce", exchange.submitLimitOrder({ ...order, timeinforce: "IOC" })],
    ["timeInForce", exchange.submitLimitOrder({ ...order, timeInForce: "ioc" })],
    ["reduceOnly", exchange.submitLimitOrder({ ...order, reduceOnly: "false" })],
    ["clientOrderId", exchange.submitLimitOrder({ ...order, clientOrderId: "abc" })],
    ["pairId", exchange.submitLimitOrder({ ...order, pairId: "ETH USD" })],
    ["tp.trigger", exchange.submitLimitOrder({ ...order, tp: { triggerPrice: 1, trigger: 2 } })],
    ["kind", exchange.submitOrder({ pairId: eth, size: 1, kind: { market: {}, limit: { limitPrice: 1 } } })],
    ["order", exchange.submitLimitOrder(null)],
    ["actions", exchange.batchUpdateOrders([])],
    [
      "actions.1.submitLimit.size",
      exchange.batchUpdateOrders([{ cancel: "all" }, { submitLimit: { ...order, size: "x" } }]),
    ],
    ["cancel", exchange.cancelOrder("12")],
    ["cancel", exchange.cancelOrder({ orderId: undefined })],
    ["triggerDirection", exchange.cancelConditionalOrder({ pairId: eth, triggerDirection: undefined })],
    ["amount", exchange.depositMargin(1500)],
    ["amount", exchange.depositMargin(-100n)],
    ["amount", exchange.withdrawMargin(1_500_000n)],
    ["coins", exchange.transfer({ to: address("1"), coins: {} })],
    ["recipient", exchange.transferRemote({ denom: "bridge/usdc", amount: 1n, remote: "bitcoin", recipient: "0x12" })],
    ["gaslimit", exchange.send([{ upload: { code: "" } }], { gaslimit: 5 })],
    ["messages.0.execute.msg.price", exchange.send([{ execute: { contract: address("1"), msg: { price: 1.5 } } }])],
    ["messages.0.execute.msg", exchange.send([{ execute: { contract: address("1"), msg: deep } }])],
    ["txHash", exchange.waitForTx("1234")],
  ]
  for (const [field, call] of cases) expect(yield* Effect.flip(call)).toMatchObject({ _tag: "InvalidInput", field })
  expect(Object.values((yield* sandbox.ledger).requestsByPath)).toEqual([])
})

it.effect("a refusal lists what would have been taken", () =>
  Effect.map(Effect.flip(wire("submitLimitOrder", { ...order, timeInForce: "FOK" })), ({ message }) =>
    expect(message).toBe('Invalid timeInForce: expected "GTC" or "IOC" or "POST", got "FOK"'),
  ),
)
