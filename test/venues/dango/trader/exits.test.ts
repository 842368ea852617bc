import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Fiber, Layer, Option } from "effect"
import { Dango, DangoTrader, Decimal, Exchange, Info, NonceStore, OrderJournal, Session, Trader } from "effect-dango"
import { NativeSecret } from "effect-dango/node"
import { Sandbox } from "effect-dango/testing"
import { ask, bid, build, collect, eth, holds, withTimePassing } from "../../../trading/traderSuite.js"
import { venue } from "./harness.js"

const { format } = Decimal
const pairId = "perp/ethusd"
const user = NativeSecret.secp256k1("11".repeat(32))

const test = (name, options, body) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const [trader, sandbox] = [yield* build(DangoTrader.layer()), yield* Sandbox.Sandbox]
      yield* Effect.gen(() => body(trader, sandbox))
    }).pipe(
      Effect.scoped,
      Effect.provide(venue({ rateLimit: true, blocks: { every: 500 }, ...options })),
      withTimePassing,
    ),
  )

/** What the chain itself holds. It ends the faults. */
const truth = Effect.gen(function* () {
  const [sandbox, info, { address }] = yield* Effect.all([Sandbox.Sandbox, Info.Info, Exchange.Exchange])
  yield* sandbox.clearFaults
  const held = Object.entries(Option.getOrUndefined(yield* info.userState(address))?.positions ?? {})
  return [
    ...held.map(
      ([id, { size, conditionalOrderBelow }]) => `${id} ${format(size)}${conditionalOrderBelow ? " stop" : ""}`,
    ),
    ...(yield* info.ordersByUser(address)).map(({ limitPrice }) => format(limitPrice)),
  ]
})

const millisOf = (effect) =>
  Effect.zipWith(Clock.currentTimeMillis, Effect.zipRight(effect, Clock.currentTimeMillis), (from, to) => to - from)

const down = (...routes) =>
  Effect.flatMap(Sandbox.Sandbox, ({ setFaults }) =>
    setFaults({ seed: 1, rate: 1, routes, kinds: [{ type: "serverError" }] }),
  )

const txCount = Effect.flatMap(Sandbox.Sandbox, ({ ledger }) =>
  Effect.map(ledger, ({ transactions }) => transactions.length),
)

const stranger = Effect.gen(function* () {
  const secret = yield* NativeSecret.secp256k1("22".repeat(32))
  const { key, keyHash } = secret
  const account = yield* (yield* Sandbox.Sandbox).createAccount({ key, keyHash, margin: "1000000" })
  return { secret, ...account }
})

const execute = (address, trade) =>
  Effect.flatMap(Sandbox.Sandbox, ({ executeAs, addresses }) =>
    executeAs(address, [{ execute: { contract: addresses.perps, msg: { trade }, funds: {} } }]),
  )

const buy = eth({ side: "BUY", size: "1" })

describe.each(["graphql", "rest"])("with routes down, over %s", (api) => {
  for (const isWatched of [true, false]) {
    test(`exits succeed by the socket alone, ${isWatched ? "with" : "without"} changes`, { api }, function* (trader) {
      yield* Effect.all([trader.place({ ...buy, stopLoss: "1900" }), trader.place(eth(bid("1950")))])
      if (isWatched) yield* collect(trader.changes)
      yield* Effect.sleep("70 seconds")
      yield* down("query", "simulate", "status", "transactions", "blocks", "history")
      expect(yield* millisOf(Effect.all([trader.cancelAll(), trader.closePosition("ETH")]))).toBeLessThan(8_000)
      expect(yield* truth).toEqual([])
    })
  }

  test("with no socket, exits act on receipts and end as unknown", { api, socket: false }, function* (trader) {
    yield* Effect.all([trader.place(buy), trader.place(eth(bid("1950")))])
    const exchange = yield* Exchange.Exchange
    yield* exchange.waitForTx((yield* exchange.submitMarketOrder({ pairId: "perp/btcusd", size: "-0.1" })).txHash)
    yield* Effect.sleep("70 seconds")
    yield* down("query", "simulate", "status")
    const before = yield* txCount
    expect((yield* Effect.flip(trader.flatten()))._tag).toBe("OrderOutcomeUnknown")
    expect([yield* truth, (yield* txCount) - before]).toEqual([[], 3])
  })
})

test("a close takes a position that has grown unseen", { socket: false }, function* (trader) {
  yield* Effect.all([trader.place(buy), trader.place(eth(bid("1990")))])
  yield* Effect.all([Sandbox.tradeTo("ETH", "1985"), down("query")])
  yield* Effect.flip(trader.closePosition("ETH"))
  expect(yield* truth).toEqual([])
})

test("an order that was never seen is cancelled by its id", { socket: false }, function* (trader) {
  yield* trader.account
  const order = { pair_id: pairId, size: "1", kind: { limit: { limit_price: "1950" } }, reduce_only: false }
  const { address } = yield* Exchange.Exchange
  yield* execute(address, { submit_order: order })
  const [{ orderId }] = yield* (yield* Info.Info).ordersByUser(address)
  yield* down("query")
  yield* trader.cancel({ symbol: "ETH", orderId })
  expect(yield* truth).toEqual([])
})

test("a socket that has gone quiet is not trusted", {}, function* (trader, sandbox) {
  yield* collect(trader.changes)
  yield* trader.setOrders("ETH", [bid("1990")])
  yield* Effect.all([sandbox.stallSockets, Sandbox.tradeTo("ETH", "1980"), Sandbox.tradeTo("ETH", "2000")])
  yield* Effect.sleep("3 seconds")
  expect(yield* holds(trader)).toEqual(["LONG 1 ETH"])
  expect((yield* trader.setOrders("ETH", [bid("1990")])).kept).toEqual([])
})

for (const filter of [{}, { symbol: "ETH" }]) {
  test(
    `cancelAll(${JSON.stringify(filter)}) stops a ladder that is hit in every block`,
    { vaultFunding: 0 },
    function* (trader, sandbox) {
      const { address } = yield* stranger
      yield* trader.setOrders(
        "ETH",
        Array.from({ length: 40 }, (_, at) => bid(String(1990 - at))),
      )
      yield* trader.place({ symbol: "BTC", ...bid("59000", "0.1") })
      yield* Effect.sleep("70 seconds")
      yield* sandbox.setFaults({ seed: 1, rate: 1, kinds: [{ type: "delayReply", duration: 250 }] })
      const hit = execute(address, {
        submit_order: { pair_id: pairId, size: "-1", kind: { market: { max_slippage: "0.04" } }, reduce_only: false },
      })
      yield* Effect.forkScoped(Effect.forever(Effect.delay(Effect.ignore(hit), 500)))
      yield* Effect.sleep(3_600)
      yield* trader.cancelAll(filter)
      const [position, ...orders] = yield* truth
      // Seven had filled by the call.
      expect(Number(position.split(" ")[1])).toBeLessThanOrEqual(filter.symbol ? 10 : 8)
      expect(orders).toEqual(filter.symbol ? ["59000"] : [])
    },
  )
}

test("a stop that has fired and an order that has filled are no failure", { socket: false }, function* (trader) {
  yield* trader.place({ symbol: "BTC", side: "BUY", size: "0.1", stopLoss: "59900" })
  yield* trader.place({ ...buy, stopLoss: "1900" })
  const { orderId } = yield* trader.place(eth(bid("1990")))
  yield* Effect.all([Sandbox.tradeTo("BTC", "59800"), Sandbox.tradeTo("ETH", "1985"), Effect.sleep("61 seconds")])
  yield* trader.cancel({ symbol: "ETH", orderId })
  expect(yield* holds(trader)).toEqual(["LONG 2 ETH", "SELL 1 ETH stop 1900"])
  yield* trader.place({ symbol: "BTC", side: "BUY", size: "0.1", stopLoss: "59700" })
  yield* Effect.all([Sandbox.tradeTo("BTC", "59600"), Effect.sleep("61 seconds")])
  yield* trader.cancelAll()
  expect(yield* truth).toEqual(["perp/ethusd 2"])
})

for (const [how, cancel] of [
  ["cancelAll", (trader) => trader.cancelAll()],
  ["setOrders", (trader) => trader.setOrders("ETH", [])],
]) {
  test(`a quote stands after a late cancel of an interrupted ${how}`, {}, function* (trader) {
    yield* trader.setOrders("ETH", [bid(1950)])
    yield* Sandbox.setNodeFaults({ lateTransactions: { rate: 1, lag: "8 seconds" } })
    yield* Effect.timeoutOption(cancel(trader), "300 millis")
    yield* Sandbox.setNodeFaults({})
    yield* trader.setOrders("ETH", [bid(1950)])
    yield* Effect.sleep("40 seconds")
    expect(yield* truth).toEqual(["1950"])
  })
}

test("a close does not wait for another market's order", {}, function* (trader) {
  yield* trader.place(buy)
  yield* Sandbox.setNodeFaults({ lateTransactions: { rate: 1, lag: "25 seconds" } })
  yield* Effect.forkScoped(Effect.ignore(trader.place({ symbol: "SOL", side: "BUY", size: "1" })))
  yield* Effect.zipRight(Effect.sleep(100), Sandbox.setNodeFaults({}))
  expect(yield* millisOf(trader.closePosition("ETH"))).toBeLessThan(2_000)
  expect(yield* holds(trader)).not.toContain("LONG 1 ETH")
})

const symbols = Array.from({ length: 25 }, (_, at) => `M${at}`)
const pairIds = symbols.map((symbol) => `perp/${symbol.toLowerCase()}usd`)
const many = {
  perps: { pairs: Object.fromEntries(pairIds.map((id) => [id, {}])) },
  prices: Object.fromEntries(pairIds.map((id) => [id, "2000"])),
}

test("it does so with no simulation to ask", { gasFeeRate: "1", balance: 4_000_000n }, function* (trader, sandbox) {
  yield* trader.place(buy)
  yield* sandbox.failNext({ type: "delayReply", duration: "1 minute" }, { route: "simulate", times: 100 })
  expect(yield* millisOf(trader.closePosition("ETH"))).toBeLessThan(3_000)
  expect(yield* truth).toEqual([])
})

test("flatten closes 25 markets together, and one with no bids holds up no other", many, function* (trader, sandbox) {
  yield* Effect.forEach(symbols, (symbol) => trader.place({ ...buy, symbol, stopLoss: "1900" }), { concurrency: 5 })
  yield* trader.setOrders("ETH", [bid("1950"), ask("2050")])
  yield* sandbox.configure({ pairs: { [pairIds[0]]: { vault_liquidity_weight: "0" } } })
  yield* sandbox.setFaults({ seed: 1, rate: 1, kinds: [{ type: "delayReply", duration: 150 }] })
  const flatten = yield* Effect.fork(Effect.flip(trader.flatten()))
  yield* Effect.sleep("3 seconds")
  expect(yield* truth).toEqual([`${pairIds[0]} 1 stop`])
  expect(yield* flatten).toMatchObject({ _tag: "OrderRejected", reason: "NoLiquidity" })
})

test("an account that cannot pay for generous gas still gets out", {
  gasFeeRate: "1",
  balance: 4_000_000n,
}, function* (trader) {
  yield* trader.place(buy)
  yield* trader.closePosition("ETH")
  expect(yield* truth).toEqual([])
})

test("flatten closes 25 markets within 3 seconds while quotes fill the rate limit", many, function* (trader, sandbox) {
  yield* Effect.forEach(symbols, (symbol) => trader.place({ ...buy, symbol }), { concurrency: 5 })
  yield* sandbox.setFaults({ seed: 1, rate: 1, kinds: [{ type: "delayReply", duration: 150 }] })
  const quote = (symbol) =>
    Effect.forever(Effect.forEach(["1950", "1951"], (price) => trader.setOrders(symbol, [bid(price)])))
  const quoting = yield* Effect.fork(Effect.forEach(symbols.slice(0, 8), quote, { concurrency: "unbounded" }))
  yield* Effect.sleep("22 seconds")
  yield* Effect.zipRight(Effect.fork(Fiber.interrupt(quoting)), Effect.yieldNow())
  expect(yield* millisOf(trader.flatten())).toBeLessThan(3_000)
  expect(yield* truth).toEqual([])
})

test(
  "an exit's wait for an earlier order goes on through an outage of queries",
  { socket: false },
  function* (trader, sandbox) {
    yield* trader.place(buy)
    yield* Sandbox.setNodeFaults({ lateTransactions: { rate: 1, lag: "5 seconds" } })
    yield* Effect.timeoutOption(trader.place(buy), 100)
    yield* Effect.all([Sandbox.setNodeFaults({}), down("query", "transactions", "blocks")])
    yield* Effect.fork(Effect.delay(sandbox.clearFaults, "30 seconds"))
    yield* trader.closePosition("ETH")
    expect(yield* truth).toEqual([])
  },
)

const grant = (expiresIn) =>
  Effect.gen(function* () {
    const { chainId } = yield* Sandbox.Sandbox
    return yield* Session.secret(yield* Session.create(yield* user, { chainId, expiresIn }))
  })

const processOf = (secret) =>
  Effect.map(Exchange.Exchange, ({ address }) =>
    DangoTrader.layer().pipe(
      Layer.provide(Dango.layer({ url: Sandbox.url, secret, address })),
      Layer.provide(Layer.merge(OrderJournal.layer, NonceStore.layer)),
    ),
  )

test("an expired session key fails every exit", {}, function* () {
  const trader = yield* build(yield* processOf(yield* grant("1 minute")))
  yield* trader.place(buy)
  const { orderId } = yield* trader.place(eth(bid("1950")))
  yield* Effect.sleep("2 minutes")
  const exits = [
    trader.cancel({ symbol: "ETH", orderId }),
    trader.cancelAll(),
    trader.closePosition("ETH"),
    trader.flatten(),
  ]
  for (const exit of exits) expect(yield* Effect.flip(exit)).toMatchObject({ reason: "Unauthorized" })
})

describe.each(["the same", "a new"])("after a restart under %s session key", (which) => {
  /** Gives the next process's Trader, while an order of the dead one is 10 seconds from its block. */
  const restart = Effect.fnUntraced(function* (order) {
    const first = yield* grant("1 hour")
    yield* Sandbox.setNodeFaults({ lateTransactions: { rate: 1, lag: "10 seconds" } })
    const dying = Effect.flatMap(build(yield* processOf(first)), (trader) => Effect.timeout(trader.place(order), 1_000))
    expect((yield* Effect.flip(Effect.scoped(dying)))._tag).toBe("TimeoutException")
    yield* Sandbox.setNodeFaults({})
    return yield* build(yield* processOf(which === "a new" ? yield* grant("1 hour") : first))
  })

  test("cancelAll returns at once, and spends one transaction beside the late order", {}, function* () {
    const trader = yield* restart(eth(bid("1950")))
    const before = yield* txCount
    expect(yield* millisOf(trader.cancelAll())).toBeLessThan(1_000)
    yield* Effect.sleep("40 seconds")
    expect([yield* truth, (yield* txCount) - before]).toEqual([[], 2])
  })

  test("closePosition closes what the late order opens", {}, function* (_, sandbox) {
    const trader = yield* restart(buy)
    yield* trader.closePosition("ETH")
    yield* Effect.sleep("40 seconds")
    const { address } = yield* Exchange.Exchange
    const fills = (yield* sandbox.ledger).perpsEvents.filter(
      ({ type, data }) => type === "order_filled" && data.user === address,
    )
    expect([yield* truth, fills.length]).toEqual([[], 2])
  })
})

test("the watch after a restart spares what is sent straight through Exchange", {}, function* (trader) {
  const exchange = yield* Exchange.Exchange
  yield* trader.flatten()
  yield* exchange.submitLimitOrder({ pairId, size: "1", limitPrice: "1950.00" })
  yield* exchange.submitLimitOrder({ pairId, size: "1", limitPrice: "1960", clientOrderId: "7" })
  yield* exchange.submitMarketOrder({ pairId, size: "1", sl: { triggerPrice: "1900" } })
  yield* Effect.sleep("40 seconds")
  expect((yield* truth).sort()).toEqual(["1950", "1960", "perp/ethusd 1 stop"])
})

test("one layer value under two clients trades two accounts", {}, function* () {
  const layer = DangoTrader.layer()
  const other = Dango.layer({ url: Sandbox.url, ...(yield* stranger) })
  const traders = []
  const keep = Layer.effectDiscard(Effect.map(Trader.Trader, (trader) => traders.push(trader)))
  const using = (trader) => Layer.provide(Layer.fresh(keep), trader)
  yield* Layer.build(Layer.provide(using(Layer.provide(layer, other)), using(layer)))
  yield* traders[1].place(buy)
  expect(yield* Effect.forEach([...traders, yield* DangoTrader.make()], holds)).toEqual([[], ["LONG 1 ETH"], []])
})
