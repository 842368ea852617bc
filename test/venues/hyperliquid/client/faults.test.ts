import { HttpClientResponse } from "@effect/platform"
import { expect } from "@effect/vitest"
import { Clock, Effect, Exit, Fiber, Scope, TestClock } from "effect"
import { RetryPolicy } from "effect-dango"
import {
  addressOf,
  alice,
  bid,
  bob,
  buy,
  cloid,
  connect,
  finish,
  hang,
  inTime,
  limit,
  loseReply,
  loseRequest,
  onNext,
  orderAction,
  START,
  scenario,
  text,
} from "./harness.js"

const types = ({ sent }) => sent.map(({ action }) => action.type)
const refused = (response) => ({ status: "err", response })
const elapsed = Effect.map(Clock.currentTimeMillis, (now) => now - START)

scenario("resends the same body when a request is lost", function* ({ hyperliquid, wire, fail, ran }) {
  yield* fail("loseRequest")
  yield* fail("serverError", { status: 503 })
  yield* fail("rateLimit")
  expect((yield* inTime(hyperliquid.placeOrder(buy()))).status).toBe("FILLED")
  expect(wire.sent).toEqual(Array(4).fill(wire.sent[0]))
  expect(yield* ran).toHaveLength(1)
})

scenario(
  "finds each order's result when the reply is lost, behind a node that lags and with unknownOid for all",
  function* ({ hyperliquid, sandbox, fail, ran }) {
    for (const [infoLag, statusLag] of [
      [0, 0],
      ["12 seconds", 0],
      [0, Number.POSITIVE_INFINITY],
    ]) {
      yield* sandbox.executeAs(bob, orderAction(limit(-0.1, 2000), limit(-0.3, 2001)))
      const before = (yield* ran).length
      yield* sandbox.setInfoLag(infoLag)
      yield* sandbox.setOrderStatusLag(statusLag)
      yield* fail("loseReply")
      const orders = [bid({ size: "1", price: "2001", timeInForce: "IOC" }), bid(), bid({ size: "5000" })]
      const [partial, resting, tooLarge] = yield* inTime(hyperliquid.placeOrders(orders))
      const { status, filledSize, averagePrice } = yield* partial
      expect([status, text(filledSize), text(averagePrice)]).toEqual(["CANCELLED", "0.4", "2000.75"])
      expect([resting.right.status, tooLarge.left.reason]).toEqual(["OPEN", "InsufficientMargin"])
      expect((yield* ran).length - before).toBe(2)
    }
  },
  { quotes: false },
)

scenario(
  "does not call an order unplaced while the node has yet to pass its expiry",
  function* ({ hyperliquid, sandbox, fail, ran }) {
    yield* hyperliquid.placeOrder(bid())
    yield* sandbox.setInfoLag("5 minutes")
    yield* fail("loseReply")
    expect(yield* inTime(Effect.flip(hyperliquid.placeOrder(buy())))).toMatchObject({ _tag: "OrderOutcomeUnknown" })
    expect(yield* ran).toHaveLength(2)
  },
)

scenario(
  "withdraws a body that has expired in doubt, and only then signs afresh",
  function* ({ hyperliquid, wire, ran }) {
    wire.answer = onNext("order", hang, hang)
    expect((yield* inTime(hyperliquid.placeOrder(buy()))).status).toBe("FILLED")
    expect(types(wire)).toEqual(["order", "order", "noop", "order"])
    expect(wire.sent.map(({ nonce }) => nonce === wire.sent[0].nonce)).toEqual([true, true, true, false])
    expect(yield* ran).toHaveLength(1)
  },
)

scenario("takes no refusal for proof once a try may have got in", function* ({ hyperliquid, wire, ran }) {
  const texts = ["Action already expired", "Invalid nonce: nonce too low 1 < 2", "Too many cumulative requests sent"]
  for (const text of [...texts, `User or API Wallet ${alice} does not exist.`]) {
    wire.answer = onNext("order", loseReply, refused(text))
    expect((yield* inTime(hyperliquid.placeOrder(buy()))).status).toBe("FILLED")
  }
  expect(yield* ran).toHaveLength(4)
})

scenario(
  "looks the order up when a proxy repeats it, or the reply cannot be read",
  function* ({ hyperliquid, wire, ran }) {
    const twice = (real) => Effect.zipRight(real, real)
    const garbled = (body) => (real, request) =>
      Effect.map(real, () => HttpClientResponse.fromWeb(request, Response.json(body)))
    const unheardOf = { status: "ok", response: { type: "order", data: { statuses: ["somethingNew"] } } }
    for (const answer of [twice, garbled({ hello: "proxy" }), garbled(unheardOf)]) {
      wire.answer = onNext("order", answer)
      expect((yield* inTime(hyperliquid.placeOrder(buy()))).status).toBe("FILLED")
    }
    expect(yield* ran).toHaveLength(3)
  },
)

scenario(
  "never takes an earlier order with the same clientOrderId for its own",
  function* ({ hyperliquid, wire, ran }) {
    const order = buy({ clientOrderId: cloid(7) })
    const first = yield* hyperliquid.placeOrder(order)
    wire.answer = onNext("order", refused("Invalid nonce: duplicate nonce 1"))
    expect((yield* inTime(hyperliquid.placeOrder(order))).orderId).not.toBe(first.orderId)
    yield* TestClock.adjust("1 second")
    wire.answer = onNext("order", refused("Invalid nonce: duplicate nonce 1"))
    const successor = yield* wire.around(connect())
    expect(yield* inTime(Effect.flip(successor.placeOrder(order)))).toMatchObject({ _tag: "OrderOutcomeUnknown" })
    expect(yield* ran).toHaveLength(2)
  },
)

scenario("searches the master's account when an agent's key is given no address", function* ({ sandbox, fail, ran }) {
  yield* sandbox.approveAgent(alice, addressOf(9))
  const agent = yield* connect({ key: 9 })
  yield* fail("loseReply")
  expect((yield* inTime(agent.placeOrder(bid()))).status).toBe("OPEN")
  expect([(yield* ran).length, yield* agent.cancelAll()]).toEqual([1, 1])
})

scenario("stays unknown when the venue's history no longer reaches the order", function* ({ hyperliquid, wire }) {
  const fill = { coin: "ETH", px: "1", sz: "1", side: "B", startPosition: "0", closedPnl: "0", crossed: true, fee: "0" }
  const page = Array.from({ length: 2000 }, (_, at) => ({ ...fill, time: START + 1, oid: at, tid: at + 1 }))
  let isLate = false
  wire.answer = (body) => {
    if (body.action) return refused("Invalid nonce: duplicate nonce 1")
    return body.type === "userFillsByTime" && isLate ? page : undefined
  }
  const sending = yield* Effect.fork(Effect.flip(hyperliquid.placeOrder(buy())))
  yield* TestClock.adjust("17 seconds")
  isLate = true
  const error = yield* finish(sending)
  expect([error._tag, error.cause.message]).toEqual([
    "OrderOutcomeUnknown",
    expect.stringContaining("no longer reaches"),
  ])
  expect(wire.sent).toHaveLength(1)
})

scenario("goes by the venue's clock, however wrong the host's is", function* ({ ran, wire }) {
  const clock = yield* Effect.clock
  for (const error of [-3 * 86_400_000, 3 * 86_400_000]) {
    const wallTime = () => clock.unsafeCurrentTimeMillis() + error
    const host = Object.create(clock, {
      unsafeCurrentTimeMillis: { value: wallTime },
      currentTimeMillis: { value: Effect.sync(wallTime) },
    })
    yield* TestClock.adjust("2 seconds")
    yield* Effect.withClock(
      Effect.flatMap(wire.around(connect()), (client) => client.placeOrder(bid())),
      host,
    )
  }
  expect([(yield* ran).length, wire.sent.length]).toEqual([2, 2])
})

scenario("catches up with a venue whose clock or nonces are ahead", function* ({ hyperliquid, sandbox, wire, ran }) {
  yield* sandbox.setInfoLag("40 seconds")
  yield* TestClock.adjust("1 minute")
  yield* inTime(hyperliquid.placeOrder(bid()))
  wire.answer = onNext("order", refused(`Invalid nonce: nonce too low 1 < ${START + 3_600_000}`))
  yield* inTime(hyperliquid.placeOrder(bid()))
  expect(wire.sent.at(-1).nonce).toBeGreaterThan(START + 3_600_000)
  expect(yield* ran).toHaveLength(2)
})

scenario("ends by its deadline in a finalizer too, as unknown only if it left", function* ({ hyperliquid, wire, ran }) {
  wire.answer = () => hang
  const cold = yield* inTime(
    Effect.uninterruptible(Effect.flip(hyperliquid.placeOrder(bid({ deadline: "5 seconds" })))),
  )
  expect([cold._tag, cold.unsent, yield* elapsed]).toEqual(["ServerError", true, 5_000])
  wire.answer = (body) => body.action && hang
  const sent = yield* inTime(Effect.uninterruptible(Effect.flip(hyperliquid.placeOrder(bid()))))
  expect([sent._tag, yield* elapsed]).toEqual(["OrderOutcomeUnknown", 65_000])
  wire.answer = () => undefined
  yield* TestClock.adjust("5 minutes")
  expect(yield* ran).toEqual([])
})

scenario(
  "an order that the venue turned away is not unknown, and is tried once if told so",
  function* ({ hyperliquid, wire, fail }) {
    yield* fail("rateLimit")
    const once = RetryPolicy.locally(RetryPolicy.none)
    expect(yield* inTime(Effect.flip(once(hyperliquid.placeOrder(bid()))))).toMatchObject({
      _tag: "ClientError",
      status: 429,
    })
    yield* fail("loseRequest")
    expect(yield* inTime(Effect.flip(once(hyperliquid.placeOrder(bid()))))).toMatchObject({
      _tag: "OrderRejected",
      reason: "Expired",
    })
    expect(types(wire)).toEqual(["order", "order", "noop"])
  },
)

scenario(
  "a burst that only waits its turn goes out past the deadline, and a cancel does not wait behind it",
  function* ({ hyperliquid, sandbox, ran }) {
    const { orderId } = yield* hyperliquid.placeOrder(bid())
    // These take the minute's weight.
    yield* Effect.replicateEffect(hyperliquid.fees(), 39)
    const orders = Array.from({ length: 130 }, () => bid({ stopLoss: "1800" }))
    const burst = yield* Effect.fork(hyperliquid.placeOrders(orders))
    yield* TestClock.adjust("1 second")
    yield* hyperliquid.cancelOrder({ symbol: "ETH", orderId })
    expect((yield* ran).length).toBeLessThan(261)
    expect((yield* finish(burst, 5_000)).filter(({ _tag }) => _tag === "Left")).toEqual([])
    expect((yield* sandbox.ledger).actions.filter(({ signer }) => signer)).toHaveLength(132)
  },
  { rateLimit: true },
)

scenario(
  "a cancel follows the order that it is for, and waits for no other",
  function* ({ hyperliquid, fail, resting }) {
    const other = yield* hyperliquid.placeOrder(bid())
    yield* fail("delayRequest", { duration: "3 seconds" })
    yield* Effect.fork(hyperliquid.placeOrder(bid({ clientOrderId: cloid(1) })))
    yield* TestClock.adjust(0)
    yield* hyperliquid.cancelOrder({ symbol: "ETH", orderId: other.orderId })
    yield* hyperliquid.cancelAll({ symbol: "SOL" })
    yield* inTime(hyperliquid.cancelOrder({ symbol: "ETH", clientOrderId: cloid(1) }))
    expect([yield* resting, yield* elapsed]).toEqual([[], 3_000])
  },
)

scenario(
  "cancelAll in a finalizer leaves nothing of an interrupted order, within seconds",
  function* ({ hyperliquid, sandbox, fail }) {
    yield* sandbox.setInfoLag("10 seconds")
    for (const fault of ["delayRequest", "delayReply"]) {
      yield* fail(fault, { duration: "8 seconds" })
      const bot = yield* Effect.fork(
        Effect.ensuring(hyperliquid.placeOrder(bid()), Effect.orDie(hyperliquid.cancelAll())),
      )
      yield* TestClock.adjust("100 millis")
      const began = yield* elapsed
      yield* inTime(Fiber.interrupt(bot))
      expect((yield* elapsed) - began).toBeLessThanOrEqual(1_250)
      yield* TestClock.adjust("20 seconds")
      expect(yield* sandbox.info({ type: "openOrders", user: alice })).toEqual([])
    }
  },
)

scenario("the halves of a refused action stay apart when their replies are lost", function* (world) {
  const { hyperliquid, wire, fail } = world
  yield* Effect.all([fail("delayReply", { duration: 1 }), fail("loseReply"), fail("loseReply")])
  const orders = ["20000", "1900", "20001", "1901"].map((price) => bid({ price }))
  const results = yield* inTime(hyperliquid.placeOrders(orders))
  expect(results.map((result) => result.left?.reason ?? "ok")).toEqual(["PriceBand", "ok", "PriceBand", "ok"])
  expect(wire.sent.filter(({ action }) => action.orders?.length === 4)).toHaveLength(1)
})

scenario("an interrupted order is not sent again, and its neighbour is", function* ({ hyperliquid, wire, ran }) {
  wire.answer = onNext("order", loseRequest)
  const [leaves, stays] = yield* Effect.forEach(["0.01", "0.02"], (size) =>
    Effect.fork(hyperliquid.placeOrder(buy({ size }))),
  )
  yield* TestClock.adjust(0)
  yield* Fiber.interrupt(leaves)
  yield* finish(stays)
  expect([wire.sent[0].action.orders.length, (yield* ran).map(({ s }) => s)]).toEqual([2, ["0.02"]])
})

scenario(
  "a cancel whose reply is lost succeeds behind a node that lags, unless the order had filled",
  function* ({ hyperliquid, sandbox, fail }) {
    const [resting, filled] = [yield* hyperliquid.placeOrder(bid()), yield* hyperliquid.placeOrder(buy())]
    yield* sandbox.setInfoLag("5 seconds")
    const cancel = ({ orderId }) =>
      Effect.zipRight(fail("loseReply"), inTime(hyperliquid.cancelOrder({ symbol: "ETH", orderId })))
    expect(yield* cancel(resting)).toBeUndefined()
    expect(yield* Effect.flip(cancel(filled))).toMatchObject({ reason: "OrderNotFound" })
  },
)

scenario("a setting that may have run is never reported as not run", function* ({ hyperliquid, wire }) {
  const set = hyperliquid.setLeverage({ symbol: "ETH", leverage: 3, marginMode: "CROSS" })
  wire.answer = onNext("updateLeverage", loseReply)
  expect((yield* inTime(Effect.flip(RetryPolicy.locally(set, RetryPolicy.none))))._tag).toBe("OrderOutcomeUnknown")
  wire.answer = onNext("updateLeverage", loseReply, undefined, refused("Too many cumulative requests sent"))
  expect((yield* inTime(Effect.flip(set)))._tag).toBe("OrderOutcomeUnknown")
})

scenario("names expiresAfter when every signature comes too late", function* ({ hyperliquid, wire }) {
  wire.answer = (body) => body.action && refused("Action already expired")
  expect(yield* inTime(Effect.flip(hyperliquid.placeOrder(bid({ deadline: "5 seconds" }))))).toMatchObject({
    reason: "Expired",
    advice: expect.stringContaining("expiresAfter"),
  })
})

scenario(
  "a cancel that names the wrong market does not hide the order from cancelAll",
  function* ({ hyperliquid, sandbox }) {
    yield* sandbox.setInfoLag("10 seconds")
    const { orderId } = yield* hyperliquid.placeOrder(bid())
    yield* Effect.flip(hyperliquid.cancelOrder({ symbol: "BTC", orderId }))
    expect(yield* hyperliquid.cancelAll()).toBe(1)
  },
)

scenario("a closed client fails at once, and what it had sent is unknown", function* ({ wire }) {
  const scope = yield* Scope.make()
  const client = yield* Scope.extend(wire.around(connect()), scope)
  wire.answer = (body) => body.action && hang
  const sent = yield* Effect.fork(Effect.flip(client.placeOrder(bid())))
  yield* TestClock.adjust(0)
  yield* Scope.close(scope, Exit.void)
  expect(yield* Fiber.join(sent)).toMatchObject({ _tag: "OrderOutcomeUnknown" })
  for (const call of [client.placeOrder(buy()), client.cancelAll(), client.clearScheduledCancel()]) {
    expect(yield* Effect.flip(call)).toMatchObject({ _tag: "ServerError", unsent: true })
  }
})

scenario(
  "cancelAll clears the book while an earlier order is in doubt, and then that too",
  function* ({ hyperliquid, fail, resting }) {
    yield* hyperliquid.placeOrder(bid())
    yield* fail("delayRequest", { duration: "8 seconds" })
    yield* Effect.fork(hyperliquid.placeOrder(bid()))
    yield* TestClock.adjust(0)
    const cancelling = yield* Effect.fork(hyperliquid.cancelAll())
    yield* TestClock.adjust("3 seconds")
    expect(yield* resting).toEqual([])
    expect([yield* finish(cancelling), yield* resting]).toEqual([2, []])
  },
)

scenario(
  "settles a lost reply on a server that does not tell roles, unless the account is empty",
  function* ({ hyperliquid, sandbox, wire, fail }) {
    const unknownType = (_, request) =>
      Effect.succeed(HttpClientResponse.fromWeb(request, new Response("", { status: 422 })))
    wire.answer = ({ type }) => (type === "userRole" ? unknownType : undefined)
    yield* fail("loseReply")
    expect((yield* inTime(hyperliquid.placeOrder(bid()))).status).toBe("OPEN")
    yield* sandbox.approveAgent(alice, addressOf(9))
    yield* fail("loseReply")
    const agent = yield* wire.around(connect({ key: 9 }))
    expect(yield* inTime(Effect.flip(agent.placeOrder(bid())))).toMatchObject({ _tag: "OrderOutcomeUnknown" })
  },
)

scenario(
  "an agent that was replaced before its lost order was found does not call that order unplaced",
  function* ({ sandbox, wire }) {
    const placeAs = Effect.fnUntraced(function* (key, options) {
      yield* sandbox.approveAgent(alice, addressOf(key))
      const agent = yield* wire.around(connect({ key, ...options }))
      const replaceAgent = sandbox.approveAgent(alice, addressOf(key + 1))
      const lose = onNext("order", (real, request) => loseReply(Effect.tap(real, replaceAgent), request))
      // The node never knew the key.
      wire.answer = (body) => (body.type === "userRole" ? { role: "missing" } : lose(body))
      return yield* inTime(Effect.merge(agent.placeOrder(bid())))
    })
    expect(yield* placeAs(9, {})).toMatchObject({ _tag: "OrderOutcomeUnknown" })
    expect(yield* placeAs(11, { address: alice })).toMatchObject({ status: "OPEN" })
  },
)

scenario(
  "does not send an order again that was cancelled before it was found, with unknownOid for all",
  function* ({ hyperliquid, sandbox, wire, ran, resting }) {
    yield* sandbox.setOrderStatusLag(Number.POSITIVE_INFINITY)
    const cancelIt = Effect.flatMap(resting, ([_stop, { oid }]) =>
      sandbox.executeAs(alice, { type: "cancel", cancels: [{ a: 1, o: oid }] }),
    )
    wire.answer = onNext("order", (real, request) => loseReply(Effect.zipRight(real, cancelIt), request))
    const { status, stopLoss } = yield* inTime(hyperliquid.placeOrder(bid({ stopLoss: "1800" })))
    expect([status, stopLoss.right.status, (yield* ran).length, yield* resting]).toEqual([
      "CANCELLED",
      "CANCELLED",
      2,
      [],
    ])
  },
)

scenario(
  "takes none of the earlier orders with its clientOrderId for its own, behind a node that lags",
  function* ({ hyperliquid, sandbox, wire, ran }) {
    yield* sandbox.setInfoLag("6 seconds")
    yield* TestClock.adjust("10 seconds")
    const place = hyperliquid.placeOrder(buy({ clientOrderId: cloid(7) }))
    const earlier = [yield* place, yield* place].map(({ orderId }) => orderId)
    wire.answer = onNext("order", refused("Invalid nonce: duplicate nonce 1"))
    expect(earlier).not.toContain((yield* inTime(place)).orderId)
    expect(yield* ran).toHaveLength(3)
  },
)

scenario(
  "cancelAll finds every order of one clientOrderId behind a node that lags",
  function* ({ hyperliquid, sandbox, fail, resting }) {
    const place = hyperliquid.placeOrder(bid({ clientOrderId: cloid(7) }))
    yield* place
    yield* sandbox.setInfoLag("10 seconds")
    yield* place
    yield* fail("delayReply", { duration: "8 seconds" })
    yield* inTime(Effect.timeoutOption(place, "100 millis"))
    expect(yield* inTime(hyperliquid.cancelAll())).toBe(3)
    yield* sandbox.setInfoLag(0)
    expect(yield* resting).toEqual([])
  },
)

scenario(
  "a reduce-only order that was cut to the position is not FILLED when its reply is lost",
  function* ({ hyperliquid, fail }) {
    yield* hyperliquid.placeOrder(buy({ size: "0.7" }))
    yield* fail("loseReply")
    const cut = yield* inTime(hyperliquid.placeOrder(bid({ side: "SELL", size: "1", reduceOnly: true })))
    expect([cut.status, text(cut.filledSize)]).toEqual(["CANCELLED", "0.7"])
  },
)

scenario(
  "puts stops on the position that its own orders left, behind a node that lags",
  function* ({ hyperliquid, sandbox, wire }) {
    yield* sandbox.setInfoLag("3 seconds")
    for (const [statusLag, order, stopLoss, buys] of [
      [0, { size: "0.5" }, "1800", false],
      [Number.POSITIVE_INFINITY, { side: "SELL", size: "1" }, "2200", true],
    ]) {
      yield* sandbox.setOrderStatusLag(statusLag)
      yield* hyperliquid.placeOrder(buy(order))
      yield* inTime(hyperliquid.placePositionStops({ symbol: "ETH", stopLoss }))
      expect(wire.sent.at(-1).action.orders).toMatchObject([{ b: buys, s: "0" }])
    }
  },
)
