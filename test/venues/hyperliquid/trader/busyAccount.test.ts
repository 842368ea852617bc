/** The account as a bot lives it: limits on, replies that take time, several markets, and fills that keep coming. */
import { expect, it } from "@effect/vitest"
import { Clock, Effect, Fiber, Layer, Random, Stream } from "effect"
import { Trader } from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { HyperliquidSandbox } from "effect-dango/testing"
import { bid, collect, eth, holds, summary } from "../../../trading/traderSuite.js"
import { alice, bob, hang, orderAction, text } from "../client/harness.js"
import { scenario, venue } from "./harness.js"

const ids = { BTC: 0, ETH: 1, SOL: 2 }
const order = (coin, size, price, tif = "Ioc") =>
  orderAction({
    a: ids[coin],
    b: size > 0,
    p: String(price),
    s: String(Math.abs(size)),
    r: false,
    t: { limit: { tif } },
  })
const number = (amount) => Number(text(amount) ?? 0)
const sizeIn = ({ positions }, coin) => number(positions.find(({ asset }) => asset.assetId === coin)?.size)
const leftIn = ({ openOrders }, coin) => number(openOrders.find(({ asset }) => asset.assetId === coin)?.remainingSize)
const count = (asked, type) => asked.filter((each) => each === type).length
const every = (millis, effect) => Effect.forkScoped(Effect.forever(Effect.delay(effect, millis)))

const busy = (name, body, options = {}) =>
  scenario(
    name,
    function* (scene) {
      yield* scene.sandbox.fund(bob, { margin: "10000000" })
      yield* scene.sandbox.setLatency("150 millis")
      yield* body(scene)
    },
    { rateLimit: true, ...options },
  )

const truth = (sandbox) =>
  Effect.zipWith(
    sandbox.info({ type: "clearinghouseState", user: alice }),
    sandbox.info({ type: "frontendOpenOrders", user: alice }),
    ({ assetPositions }, orders) => [
      ...assetPositions.map(({ position: { szi, coin } }) => `${szi > 0 ? "LONG" : "SHORT"} ${Math.abs(szi)} ${coin}`),
      ...orders
        .map(({ side, sz, coin, limitPx, isTrigger, triggerPx }) => {
          const price = isTrigger ? `stop ${Number(triggerPx)}` : Number(limitPx)
          return `${side === "B" ? "BUY" : "SELL"} ${Number(sz)} ${coin} ${price}`
        })
        .sort(),
    ],
  )

busy(
  "changes shows each of three fills a second within a second, with the new position's terms",
  function* ({ sandbox, trader, requestsOf }) {
    yield* sandbox.executeAs(alice, { type: "updateLeverage", asset: ids.SOL, isCross: false, leverage: 3 })
    const views = []
    const note = (account) => Effect.map(Clock.currentTimeMillis, (at) => views.push({ at, account }))
    yield* Effect.zipRight(Effect.forkScoped(Stream.runForEach(trader.changes, note)), Effect.sleep("5 seconds"))
    const times = []
    const fill = Effect.zipRight(sandbox.executeAs(alice, order("SOL", 1, 200)), Clock.currentTimeMillis)
    const asked = yield* requestsOf(
      Effect.repeatN(
        Effect.delay(
          Effect.map(fill, (at) => times.push(at)),
          333,
        ),
        359,
      ),
    )
    yield* Effect.sleep("1 second")
    const lags = times.map((at, n) => views.find(({ account }) => sizeIn(account, "SOL") > n).at - at)
    expect(Math.max(...lags)).toBeLessThan(500)
    const [{ position }] = (yield* sandbox.info({ type: "clearinghouseState", user: alice })).assetPositions
    const held = views.flatMap(({ account }) => account.positions)
    expect(new Set(held.map((each) => `${each.leverage} ${each.marginMode}`))).toEqual(new Set(["3 ISOLATED"]))
    expect(number(held.at(-1).entryPrice)).toBeCloseTo(Number(position.entryPx), 6)
    expect(held.every(({ liquidationPrice }) => liquidationPrice !== undefined)).toBe(true)
    // Two minutes of it cost a tenth of the limit.
    expect(count(asked, "frontendOpenOrders")).toBe(0)
    expect(asked.length).toBeLessThan(130)
  },
  { unified: true },
)

// How many of the 260 fills show in a value of their own. While there is no socket, each read brings several.
for (const [socket, values] of Object.entries({ "is open": 250, "keeps dropping": 150, "cannot be had": 6 })) {
  busy(
    `an order and its position agree while fills keep coming, and the socket ${socket}`,
    function* ({ sandbox, trader }) {
      yield* trader.place({ symbol: "SOL", ...bid(100, "900") })
      const sell = sandbox.executeAs(bob, order("SOL", -1, 100))
      yield* Effect.repeatN(sell, 49)
      if (socket === "cannot be had") yield* sandbox.refuseSockets()
      if (socket === "keeps dropping") yield* every(9_000, sandbox.dropSockets)
      yield* every(230, sell)
      const seen = yield* collect(trader.changes)
      for (let turn = 0; turn < 6; turn++) {
        const account = yield* Effect.delay(Effect.timeout(trader.account, "2 seconds"), "10 seconds")
        expect(sizeIn(account, "SOL") + leftIn(account, "SOL")).toBe(900)
      }
      expect(new Set(seen.map((account) => sizeIn(account, "SOL") + leftIn(account, "SOL")))).toEqual(new Set([900]))
      expect(new Set(seen.map((account) => sizeIn(account, "SOL"))).size).toBeGreaterThan(values)
    },
    { quotes: false, prices: { SOL: "100" } },
  )
}

busy("changes makes up no leverage for a new position while reads hang", function* ({ sandbox, trader, wire }) {
  const changes = yield* collect(trader.changes)
  const shown = () =>
    new Set(changes.flatMap(({ positions }) => positions.map((each) => `${each.leverage} ${each.marginMode}`)))
  for (const leverage of [3, 7]) {
    wire.answer = () => undefined
    yield* trader.closePosition("SOL")
    yield* trader.setLeverage("SOL", { leverage, marginMode: "ISOLATED" })
    yield* Effect.sleep("31 seconds")
    changes.length = 0
    wire.answer = (body) => (body.action ? undefined : hang)
    yield* sandbox.executeAs(alice, order("SOL", 1, 200))
    yield* Effect.sleep("6 seconds")
    expect(shown()).toEqual(new Set([`${leverage} ISOLATED`]))
  }
})

busy("a socket that goes quiet is not trusted, and is replaced", function* ({ sandbox, trader, requestsOf }) {
  const seen = yield* collect(trader.changes)
  yield* Effect.zipRight(trader.setOrders("ETH", [bid(1990)]), Effect.sleep("20 seconds"))
  yield* Effect.all([sandbox.stallSockets, HyperliquidSandbox.tradeTo("ETH", "1980"), sandbox.setPrice("ETH", "2000")])
  yield* Effect.sleep("9 seconds")
  expect(summary(seen.at(-1))).toEqual(["LONG 1 ETH"])
  expect((yield* trader.setOrders("ETH", [bid(1990)])).kept).toEqual([])
  yield* Effect.sleep("10 seconds")
  expect(yield* requestsOf(Effect.delay(trader.cancelAll(), "20 seconds"))).toEqual(["cancel"])
})

busy("an exit does not take a stalled socket's word", function* ({ sandbox, trader }) {
  yield* Effect.zipRight(collect(trader.changes), Effect.sleep("5 seconds"))
  yield* sandbox.stallSockets
  for (const each of [order("ETH", 1, 2010), order("SOL", 1, 90, "Gtc")]) yield* sandbox.executeAs(alice, each)
  yield* Effect.timeout(trader.flatten(), "4 seconds")
  expect(yield* truth(sandbox)).toEqual([])
})

busy("a maker keeps its pace through an outage of the socket, on few lists", function* (scene) {
  const { sandbox, trader, requestsOf } = scene
  let done = 0
  for (const [symbol, price] of Object.entries({ BTC: 50000, ETH: 1900, SOL: 90 })) {
    yield* every(
      850,
      Effect.suspend(() => trader.setOrders(symbol, [bid(price - (done++ % 7))])),
    )
  }
  const inTen = Effect.suspend((from = done) => Effect.map(Effect.sleep("10 seconds"), () => done - from))
  const before = yield* Effect.delay(inTen, "20 seconds")
  yield* Effect.zipRight(sandbox.refuseSockets(), sandbox.dropSockets)
  const asked = yield* requestsOf(Effect.tap(inTen, (during) => expect(during).toBeGreaterThan(before / 2)))
  expect(count(asked, "frontendOpenOrders")).toBeLessThanOrEqual(2)
  yield* sandbox.acceptSockets
  expect(yield* Effect.delay(inTen, "15 seconds")).toBeGreaterThanOrEqual(before - 1)
})

busy("with no socket, setOrders does not keep a quote that has filled", function* ({ sandbox, trader }) {
  yield* Effect.zipRight(sandbox.refuseSockets(), trader.setOrders("ETH", [bid(1990)]))
  yield* Effect.all([HyperliquidSandbox.tradeTo("ETH", "1980"), HyperliquidSandbox.tradeTo("ETH", "2000")])
  expect((yield* trader.setOrders("ETH", [bid(1990)])).kept).toEqual([])
})

busy("cancelAll twice a second moves to the socket", function* ({ trader, requestsOf }) {
  const round = Effect.all([trader.place(eth(bid(1900))), trader.cancelAll(), Effect.sleep("200 millis")])
  const asked = yield* requestsOf(Effect.repeatN(round, 199))
  expect(count(asked, "frontendOpenOrders")).toBeLessThan(8)
  expect(count(asked, "cancel")).toBe(200)
})

busy("with a socket, exits succeed while reads hang", function* ({ sandbox, trader, wire }) {
  yield* Effect.zipRight(collect(trader.changes), trader.place(eth({ side: "BUY", size: "1", stopLoss: "1800" })))
  yield* Effect.sleep("5 seconds")
  wire.answer = ({ action }) => (action === undefined ? hang : undefined)
  yield* sandbox.executeAs(alice, order("SOL", 1, 90, "Gtc"))
  yield* Effect.timeout(trader.flatten(), "3 seconds")
  expect(yield* truth(sandbox)).toEqual([])
})

busy("with no socket and no reads, a close leaves on what the replies told", function* ({ sandbox, trader, wire }) {
  yield* sandbox.refuseSockets()
  for (const size of ["2", "1"]) yield* trader.place(eth({ side: "BUY", size }))
  wire.answer = ({ action }) => (action === undefined ? hang : undefined)
  const closing = yield* Effect.fork(trader.closePosition("ETH"))
  yield* Effect.sleep("1 second")
  expect([yield* truth(sandbox), wire.sent.at(-1).action.orders[0].s]).toEqual([[], "3"])
  wire.answer = () => undefined
  yield* Fiber.join(closing)
})

busy(
  "behind a node that lags, a flat account is proved only after the cancel",
  function* ({ sandbox, trader }) {
    yield* Effect.zipRight(sandbox.refuseSockets(), trader.place({ symbol: "SOL", ...bid(100, "5") }))
    yield* Effect.zipRight(Effect.sleep("5 seconds"), sandbox.setInfoLag("3 seconds"))
    yield* sandbox.executeAs(bob, order("SOL", -2, 100))
    yield* sandbox.executeAs(bob, order("SOL", 10, 99.9, "Gtc"))
    yield* Effect.zipRight(trader.flatten(), Effect.sleep("4 seconds"))
    expect(yield* truth(sandbox)).toEqual([])
  },
  { quotes: false, prices: { SOL: "100" } },
)

busy("a stop-limit that fires and rests is an order like any other", function* ({ sandbox, trader }) {
  const trigger = { isMarket: false, triggerPx: "2010", tpsl: "sl" }
  const seen = yield* collect(trader.changes)
  yield* sandbox.executeAs(alice, orderAction({ a: ids.ETH, b: true, p: "1990", s: "1", r: false, t: { trigger } }))
  yield* Effect.zipRight(Effect.delay(sandbox.setPrice("ETH", "2020"), "3 seconds"), Effect.sleep("1 second"))
  expect(seen.at(-1).openOrders).toMatchObject([{ status: "OPEN", isTrigger: false }])
  expect(yield* holds(trader)).toEqual(["BUY 1 ETH 1990"])
  expect((yield* trader.setOrders("ETH", [])).removed).toHaveLength(1)
  expect(yield* truth(sandbox)).toEqual([])
})

for (const isWatched of [false, true]) {
  it.effect(`the instant sandbox needs no time to pass, ${isWatched ? "with" : "without"} changes`, () =>
    Effect.gen(function* () {
      const [trader, sandbox] = yield* Effect.all([Trader.Trader, HyperliquidSandbox.HyperliquidSandbox])
      if (isWatched) yield* collect(trader.changes)
      const check = Effect.flatMap(holds(trader), (held) =>
        Effect.map(truth(sandbox), (real) => expect(held).toEqual(real)),
      )
      for (let turn = 0; turn < 15; turn++) {
        yield* Effect.zipRight(trader.place(eth({ side: "BUY", size: "1", stopLoss: "1800" })), check)
        yield* Effect.zipRight(trader.setOrders("ETH", [bid(1990), bid(1900)]), check)
        yield* Effect.all([HyperliquidSandbox.tradeTo("ETH", "1985"), HyperliquidSandbox.tradeTo("ETH", "2000")])
        yield* Effect.zipRight(trader.place(eth({ side: "SELL", size: "0.5" })), check)
        yield* Effect.zipRight(trader.flatten(), check)
        expect(yield* truth(sandbox)).toEqual([])
      }
    }).pipe(Effect.scoped, Effect.provide(Layer.provideMerge(HyperliquidTrader.layer(), venue()))),
  )
}

const seeds = Number(process.env.ACCOUNT_SEEDS ?? 12)
for (let seed = 1; seed <= seeds; seed++) {
  busy(
    `the account is the venue's, with replies, frames and reads out of order (seed ${seed})`,
    function* ({ sandbox, trader, wire }) {
      const random = Random.make(seed)
      const pick = (all) => Effect.map(random.nextIntBetween(0, all.length), (at) => all[at])
      const lag = yield* pick([0, 0, 300, 1_500])
      yield* sandbox.setInfoLag(lag)
      const pause = Effect.flatMap(pick([0, 0, 40, 200, 700]), Effect.sleep)
      wire.answer = () => (real) => Effect.zipLeft(Effect.zipRight(pause, real), pause)
      if (seed % 3 === 0) yield* sandbox.refuseSockets()
      const seen = seed % 2 === 0 ? yield* collect(trader.changes) : undefined

      // Only the Trader touches BTC, so there every call that has ended must show, exactly once.
      let bought = 0
      const own = Effect.gen(function* () {
        const lots = yield* Effect.replicateEffect(pick([1, 2, -1, -3]), 2)
        const trade = (lot) =>
          trader.place({ symbol: "BTC", side: lot > 0 ? "BUY" : "SELL", size: String(Math.abs(lot) / 100) })
        yield* Effect.forEach(lots, trade, { concurrency: 2 })
        bought += lots[0] + lots[1]
        const position = (yield* trader.account).positions.find(({ asset }) => asset.assetId === "BTC")
        expect(Math.round(number(position?.size) * 100) * (position?.side === "SHORT" ? -1 : 1)).toBe(bought)
      })
      const other = Effect.flatten(
        pick([
          Effect.flatMap(pick([1985, 1990, 1995]), (price) =>
            trader.setOrders("ETH", [bid(price), bid(price - 10, "2")]),
          ),
          Effect.flatMap(pick(["1980", "1992", "2000", "2000"]), (price) => HyperliquidSandbox.tradeTo("ETH", price)),
          Effect.flatMap(pick([1, -1, 2]), (size) =>
            sandbox.executeAs(alice, order("ETH", size, 2000 + 100 * Math.sign(size))),
          ),
          trader.place(eth({ side: "BUY", size: "0.5", stopLoss: "1500" })),
          trader.place(eth({ side: "SELL", size: "1" })),
          trader.place(eth({ side: "SELL", size: "2", price: "2200", reduceOnly: true })),
          sandbox.executeAs(alice, order("SOL", 1, 90, "Gtc")),
          trader.cancelAll({ symbol: "SOL" }),
          trader.closePosition("ETH"),
          sandbox.dropSockets,
        ]),
      ).pipe(Effect.catchTag("OrderRejected", () => Effect.void))

      for (let round = 0; round < 3; round++) {
        const others = Effect.repeatN(Effect.zipRight(other, pause), 5)
        yield* Effect.all([Effect.repeatN(own, 1), others, others], { concurrency: 3 })
        yield* Effect.sleep(lag + 15_000)
        const real = yield* truth(sandbox)
        if (seen !== undefined) expect(summary(seen.at(-1))).toEqual(real)
        const account = yield* trader.account
        expect(summary(account)).toEqual(real)
        const { assetPositions } = yield* sandbox.info({ type: "clearinghouseState", user: alice })
        expect(account.positions.map(({ entryPrice }) => number(entryPrice))).toEqual(
          assetPositions.map(({ position }) => Number(position.entryPx)),
        )
      }
    },
    { unified: seed % 4 < 2 },
  )
}
