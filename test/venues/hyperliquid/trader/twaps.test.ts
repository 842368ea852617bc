import { HttpClientResponse } from "@effect/platform"
import { expect } from "@effect/vitest"
import { Context, Duration, Effect, Layer } from "effect"
import { OrderJournal } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { HyperliquidSandbox } from "effect-dango/testing"
import { build, collect } from "../../../trading/traderSuite.js"
import { alice, bid, hang, loseReply, loseRequest, onNext, text } from "../client/harness.js"
import { newProcess, scenario } from "./harness.js"

const twap = { symbol: "ETH", side: "BUY", size: "1.1", duration: "5 minutes" }
const pastRestart = Effect.sleep("70 seconds")
const fromApp = (sandbox, a = 1) =>
  sandbox.executeAs(alice, { type: "twapOrder", twap: { a, b: true, s: "1.1", r: false, m: 5, t: false } })
const positionsOf = (sandbox, dex = "") =>
  Effect.map(sandbox.info({ type: "clearinghouseState", user: alice, dex }), ({ assetPositions }) =>
    assetPositions.map(({ position }) => `${position.coin} ${Number(position.szi)}`),
  )
const later = (sandbox, dex?) => Effect.delay(positionsOf(sandbox, dex), "6 minutes")
const seconds = (effect) => Effect.map(Effect.timed(effect), ([time]) => Duration.toSeconds(time))
const historyDown = (fault) => (body) => (body.type === "twapHistory" ? fault : undefined)

/** A process with its client at hand. */
const withClient = Effect.fnUntraced(function* (wire, options = {}) {
  const context = yield* wire.around(Layer.build(newProcess(OrderJournal.layer, options)))
  const trader = yield* build(Layer.succeedContext(context))
  return { trader, client: Context.get(context, Hyperliquid.Hyperliquid) }
})

scenario("the sandbox works a TWAP in even slices, apart from other fills", function* ({ sandbox, wire }) {
  const { client, trader } = yield* withClient(wire)
  const fills = yield* collect(trader.fills)
  const { twapId } = yield* client.placeTwap(twap)
  expect(yield* Effect.delay(positionsOf(sandbox), "61 seconds")).toEqual(["ETH 0.3"])
  expect(yield* later(sandbox)).toEqual(["ETH 1.1"])
  expect(fills.map(({ size }) => text(size))).toEqual(Array(11).fill("0.1"))
  expect(yield* sandbox.info({ type: "userFills", user: alice })).toEqual([])
  expect(yield* client.fills()).toHaveLength(11)
  expect((yield* client.twaps()).map(({ status }) => status)).toEqual(["activated", "finished"])
  expect(yield* Effect.flip(client.cancelTwap({ symbol: "ETH", twapId }))).toMatchObject({ reason: "OrderNotFound" })
})

for (const isWatched of [false, true]) {
  for (const age of [0, 45_000]) {
    scenario(
      `flatten stops a TWAP from the app that is ${age} ms old, ${isWatched ? "by the socket" : "by a read"}`,
      function* ({ sandbox, trader }) {
        yield* sandbox.setLatency("150 millis")
        if (isWatched) yield* collect(trader.changes)
        yield* pastRestart
        yield* fromApp(sandbox)
        yield* Effect.sleep(age)
        expect(yield* seconds(trader.flatten())).toBeLessThan(4)
        expect(yield* later(sandbox)).toEqual([])
      },
      { rateLimit: true },
    )
  }
}

scenario("flatten closes the last slice of a TWAP, behind a node that lags", function* ({ sandbox, trader }) {
  yield* Effect.zipRight(fromApp(sandbox), Effect.sleep("61 seconds"))
  // The node will show an account that is flat, so only the TWAP tells that there is something to wait for.
  yield* Effect.zip(trader.closePosition("ETH"), Effect.sleep("27 seconds"), { concurrent: true })
  yield* Effect.zipRight(sandbox.setInfoLag("4 seconds"), Effect.sleep("2500 millis"))
  yield* trader.flatten()
  expect(yield* later(sandbox)).toEqual([])
})

scenario(
  "cancelAll stops the TWAPs of its markets only, on any dex",
  function* ({ sandbox, trader, wire }) {
    yield* sandbox.fund(alice, { margin: "10000", dex: "xyz" })
    const { client } = yield* withClient(wire)
    for (const symbol of ["ETH", "SOL", "xyz:TSLA"]) yield* client.placeTwap({ ...twap, symbol })
    yield* trader.cancelAll({ symbol: "ETH" })
    yield* Effect.zipRight(collect(trader.changes), Effect.sleep("35 seconds"))
    yield* trader.cancelAll()
    expect([...(yield* later(sandbox)), ...(yield* positionsOf(sandbox, "xyz"))]).toEqual([
      "ETH 0.1",
      "SOL 0.2",
      "xyz:TSLA 0.2",
    ])
  },
  { builderDexes: { xyz: {} }, prices: { BTC: "60000", ETH: "2000", SOL: "150", "xyz:TSLA": "400" } },
)

scenario("cancelOnExit, keepStops and closePosition leave a TWAP", function* ({ sandbox, wire }) {
  yield* Effect.gen(function* () {
    const { client, trader } = yield* withClient(wire, { cancelOnExit: true })
    yield* client.placeTwap(twap)
    yield* trader.cancelAll({ keepStops: true })
    yield* trader.closePosition("ETH")
  }).pipe(Effect.scoped)
  expect(yield* later(sandbox)).toEqual(["ETH 1"])
})

scenario("an exit asks for no TWAPs while the socket is up", function* ({ trader, requestsOf }) {
  yield* Effect.zipRight(collect(trader.changes), pastRestart)
  expect(yield* requestsOf(trader.flatten())).toEqual([])
})

/** The venue's answer to a type of request that it does not know. */
const refuse = (_, request) =>
  Effect.succeed(HttpClientResponse.fromWeb(request, new Response("Failed to deserialize", { status: 422 })))

for (const [how, fault] of [
  ["fails", loseRequest],
  ["hangs", hang],
  ["is refused", refuse],
  ["has another shape", null],
]) {
  scenario(
    `flatten gets out at once, and is no success, while the list of TWAPs ${how} and the socket is down`,
    function* ({ sandbox, trader, wire, resting }) {
      yield* sandbox.refuseSockets()
      yield* trader.place(bid())
      yield* trader.place({ symbol: "ETH", side: "BUY", size: "1", stopLoss: "1800" })
      yield* pastRestart
      wire.answer = historyDown(fault)
      const leaving = yield* Effect.fork(Effect.flip(trader.flatten()))
      expect([yield* Effect.delay(positionsOf(sandbox), 100), yield* resting]).toEqual([[], []])
      expect(yield* leaving).toMatchObject({ _tag: "OrderOutcomeUnknown", action: "flatten" })
      // This one has nothing to cancel, so it has changed nothing.
      expect((yield* Effect.flip(trader.cancelAll()))._tag).toMatch(/^(Server|Client)Error$/)
    },
    { rateLimit: true },
  )

  scenario(`flatten finds a TWAP by the socket while that list ${how}`, function* ({ sandbox, trader, wire }) {
    yield* Effect.zipRight(pastRestart, fromApp(sandbox))
    wire.answer = historyDown(fault)
    expect(yield* seconds(trader.flatten())).toBeLessThan(30)
    expect(yield* later(sandbox)).toEqual([])
    expect(yield* seconds(trader.flatten())).toBeLessThan(3)
  })

  scenario(`cancelAll waits for the socket to come back while that list ${how}`, function* ({ sandbox, trader, wire }) {
    yield* Effect.all([pastRestart, fromApp(sandbox), sandbox.refuseSockets()])
    wire.answer = historyDown(fault)
    yield* Effect.fork(Effect.delay(sandbox.acceptSockets, "12 seconds"))
    yield* trader.cancelAll()
    expect(yield* later(sandbox)).toEqual(["ETH 0.1"])
  })

  scenario(`flatten stops a TWAP whose reply was lost while that list ${how}`, function* ({ sandbox, wire }) {
    const { client, trader } = yield* withClient(wire)
    yield* pastRestart
    wire.answer = onNext("twapOrder", loseReply)
    expect(yield* Effect.flip(client.placeTwap(twap))).toMatchObject({ _tag: "OrderOutcomeUnknown" })
    wire.answer = historyDown(fault)
    yield* trader.flatten()
    expect(yield* later(sandbox)).toEqual([])
  })
}

for (const [how, fault] of [
  ["fails once", loseRequest],
  ["comes late", (real) => Effect.delay(real, "4 seconds")],
]) {
  scenario(`flatten stops a TWAP with no socket when that list ${how}`, function* ({ sandbox, trader, wire }) {
    yield* Effect.all([pastRestart, fromApp(sandbox), sandbox.refuseSockets(), Effect.sleep("29 seconds")])
    const faults = [fault]
    wire.answer = ({ type }) => (type === "twapHistory" ? faults.pop() : undefined)
    // A slice runs after the close, and before the list tells of the TWAP.
    yield* trader.flatten()
    expect(yield* later(sandbox)).toEqual([])
  })
}

scenario("flatten closes what an order took before its cancel, with no wait for TWAPs", function* (test) {
  const { sandbox, trader, wire } = test
  yield* Effect.all([sandbox.refuseSockets(), trader.place(bid({ size: "1", price: "1990" })), pastRestart])
  const fill = HyperliquidSandbox.tradeTo("ETH", "1985")
  const lateCancel = onNext("cancel", (real) => Effect.delay(real, "2 seconds"))
  wire.answer = (body) => historyDown(hang)(body) ?? lateCancel(body)
  yield* Effect.fork(trader.flatten())
  expect(yield* Effect.delay(Effect.zipRight(fill, positionsOf(sandbox)), "1 second")).toEqual(["ETH 1"])
  expect(yield* Effect.delay(positionsOf(sandbox), "3 seconds")).toEqual([])
})

scenario("flatten stops the client's own TWAP with no socket and no list", function* ({ sandbox, wire }) {
  const { client, trader } = yield* withClient(wire)
  yield* Effect.all([sandbox.refuseSockets(), pastRestart, client.placeTwap(twap)])
  wire.answer = historyDown(loseRequest)
  expect(yield* Effect.flip(trader.flatten())).toMatchObject({ _tag: "OrderOutcomeUnknown" })
  expect(yield* later(sandbox)).toEqual([])
})

scenario("flatten stops a TWAP whose reply was lost, behind a node that lags", function* ({ sandbox, wire }) {
  const { client, trader } = yield* withClient(wire)
  yield* Effect.all([sandbox.refuseSockets(), pastRestart, sandbox.setInfoLag("6 seconds")])
  wire.answer = onNext("twapOrder", (real) => Effect.zipRight(real, Effect.never))
  yield* Effect.timeoutOption(client.placeTwap(twap), "1 second")
  yield* trader.flatten()
  expect(yield* later(sandbox)).toEqual([])
})

scenario("flatten stops a TWAP that is still on its way", function* ({ sandbox, wire }) {
  const { client, trader } = yield* withClient(wire)
  yield* pastRestart
  wire.answer = onNext("twapOrder", (real) => Effect.delay(real, "3 seconds"))
  yield* Effect.fork(client.placeTwap(twap))
  yield* Effect.delay(trader.flatten(), "1 second")
  expect(yield* later(sandbox)).toEqual([])
})

scenario("a TWAP whose reply was lost keeps flatten from success until it is listed", function* ({ sandbox, wire }) {
  const { client, trader } = yield* withClient(wire)
  yield* Effect.zipRight(sandbox.refuseSockets(), pastRestart)
  wire.answer = onNext("twapOrder", loseReply)
  expect(yield* Effect.flip(client.placeTwap(twap))).toMatchObject({ _tag: "OrderOutcomeUnknown" })
  wire.answer = historyDown(loseRequest)
  expect(yield* Effect.flip(trader.flatten())).toMatchObject({ _tag: "OrderOutcomeUnknown" })
  wire.answer = () => undefined
  yield* trader.flatten()
  expect(yield* later(sandbox)).toEqual([])
})
