import { describe, expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { alice, BTC, bob, carol, cloid, ETH, exit, limit, noFees, START, scenario } from "./harness.js"

const error = (text) => ({ error: expect.stringContaining(text) })
const rests = { resting: { oid: expect.any(Number) } }
const named = (index) => ({ c: cloid(index) })
const statuses = (venue, ...indexes) => Effect.forEach(indexes, (index) => venue.status(alice, cloid(index)))

describe("a batch", () => {
  scenario("is sunk whole, with one status and no trace, by some faults", {}, function* (venue) {
    const faults = [
      [limit(0, 1900), "Order has zero size."],
      [limit(1.00001, 1900), "Order has invalid size."],
      [limit(1, 999.999), "Order has invalid price."],
      [limit(1, 400), "Order price cannot be more than 80% away"],
      [limit(0.001, 1900, "Alo"), "Order must have minimum value of $10."],
    ]
    for (const [bad, text] of faults) {
      expect(yield* venue.order(alice, limit(1, 1900, "Gtc", named(1)), bad)).toEqual([error(text)])
    }
    expect(yield* venue.order(alice)).toEqual([error("Orders are empty.")])
    expect(yield* statuses(venue, 1)).toEqual(["unknownOid"])
  })

  scenario("keeps its other orders through the rest", {}, function* (venue) {
    yield* venue.order(bob, limit(-1, 2010), limit(1, 1800))
    const faults = [
      [limit(1, 1900.55), "Price must be divisible by tick size.", "tickRejected"],
      [limit(0.001, 1900), "Order must have minimum value of $10.", "minTradeNtlRejected"],
      [limit(101, 1900), "Insufficient margin to place order.", "perpMarginRejected"],
      [limit(1, 1900, "Gtc", { r: true }), "Reduce only order would increase position.", "reduceOnlyRejected"],
      [
        limit(1, 2010, "Alo"),
        "Post only order would have immediately matched, bbo was 1800.0@2010.0.",
        "badAloPxRejected",
      ],
      [limit(1, 2000, "Ioc"), "Order could not immediately match against any resting orders.", "iocCancelRejected"],
      [{ ...exit(1, "sl", 2100.55), p: "2200" }, "Invalid TP/SL price.", "badTriggerPxRejected"],
    ]
    expect(
      yield* venue.order(alice, ...faults.map(([order]) => order), limit(0.001, 123456, "Gtc", { a: BTC })),
    ).toEqual([...faults.map(([, text]) => ({ error: `${text} asset=1` })), rests])
    const history = (yield* venue.read("historicalOrders", alice)).map(({ status }) => status).reverse()
    expect(history).toEqual([...faults.map(([, , status]) => status), "open"])
  })

  scenario(
    "stops at the caps on open orders and open interest",
    { maxOpenOrders: 2, markets: { ETH: { maxOpenInterest: "5" } } },
    function* (venue) {
      const orders = [6, 1, 1, 1].map((size) => limit(size, 1900))
      expect(yield* venue.order(alice, ...orders)).toEqual([
        error("open interest"),
        rests,
        rests,
        error("Too many open"),
      ])
    },
  )
})

describe("matching", () => {
  scenario("goes by price, then time, cancels one's own order, and calls a partial fill filled", {}, function* (venue) {
    yield* venue.order(alice, limit(-1, 1999, "Gtc", named(1)))
    yield* venue.order(carol, limit(-1, 2001))
    yield* venue.order(bob, limit(-1, 2001), limit(-0.5, 2000))
    expect(yield* venue.order(alice, limit(2, 2001, "Ioc"), limit(2, 2001, "Gtc", named(2)))).toMatchObject([
      { filled: { totalSz: "2.0", avgPx: "2000.75" } },
      { filled: { totalSz: "0.5", cloid: cloid(2) } },
    ])
    const makers = (yield* venue.ledger).fills.filter(({ crossed }) => !crossed)
    expect(makers.map(({ user, sz }) => [user, sz])).toEqual([
      [bob, "0.5"],
      [carol, "1.0"],
      [bob, "0.5"],
      [bob, "0.5"],
    ])
    expect(yield* statuses(venue, 1, 2)).toEqual(["selfTradeCanceled", "open"])
    expect(yield* venue.open(alice)).toMatchObject([{ sz: "1.5", origSz: "2.0" }])
  })

  scenario("checks a maker's margin again", {}, function* (venue) {
    yield* venue.trade(alice, bob, 40)
    yield* venue.order(alice, limit(50, 1890, "Gtc", named(1)))
    yield* venue.setPrice("ETH", "1890")
    expect(yield* venue.order(bob, limit(-50, 1890, "Ioc"))).toEqual([error("could not immediately match")])
    expect(yield* statuses(venue, 1)).toEqual(["marginCanceled"])
  })

  scenario("cuts a reduce-only order to the position, and cancels the older of two too many", {}, function* (venue) {
    yield* venue.trade(alice, bob, 1)
    yield* venue.order(alice, limit(-5, 2100, "Gtc", { r: true, ...named(1) }))
    expect(yield* venue.open(alice)).toMatchObject([{ sz: "1.0", origSz: "1.0" }])
    yield* venue.order(alice, limit(-0.6, 2200, "Gtc", { r: true, ...named(2) }))
    yield* venue.trade(alice, bob, -0.5)
    expect(yield* statuses(venue, 1, 2)).toEqual(["reduceOnlyCanceled", "open"])
    expect(yield* venue.open(alice)).toMatchObject([{ sz: "0.5", origSz: "0.5" }])
  })

  scenario("meets quotes that follow the mark and never take", { quotes: true }, function* (venue) {
    const best = Effect.map(venue.info({ type: "l2Book", coin: "ETH" }), ({ levels }) => levels.map(([{ px }]) => px))
    expect(yield* best).toEqual(["1999.0", "2001.0"])
    expect(yield* venue.info({ type: "allMids" })).toEqual({ BTC: "60000.0", ETH: "2000.0", SOL: "100.0" })
    yield* venue.order(alice, limit(1, 1950))
    yield* venue.setPrice("ETH", "1900")
    expect([yield* best, (yield* venue.ledger).fills]).toEqual([["1950.0", "1951.0"], []])
  })
})

describe("a cancel", () => {
  scenario("needs the order's own user and asset, and is not fast for a trigger", {}, function* (venue) {
    const [order, stop] = yield* venue.order(alice, limit(1, 1900), exit(1, "sl", 2100, { r: false }))
    const cancel = (user, a, f) =>
      venue.act(user, { type: "cancel", cancels: [order, stop].map(({ resting }) => ({ a, o: resting.oid })), f })
    const unknown = error("Order was never placed, already canceled, or filled.")
    expect([...(yield* cancel(bob, ETH)), ...(yield* cancel(alice, BTC))]).toEqual(Array(4).fill(unknown))
    expect(yield* cancel(alice, ETH, true)).toEqual(["success", error("trigger")])
    expect(yield* cancel(alice, ETH)).toEqual([unknown, "success"])
  })

  scenario("can be scheduled 5 s ahead, 10 times a day, after a million of volume", {}, function* (venue) {
    const schedule = (time) => venue.act(alice, { type: "scheduleCancel", time })
    expect(yield* schedule(START + 5000)).toContain("until enough volume traded")
    yield* venue.fund(alice, { volume: "1000000" })
    expect(yield* schedule(START + 4999)).toContain("too early")
    yield* venue.order(alice, limit(1, 1900, "Gtc", named(1)))
    yield* schedule(START + 5000)
    yield* schedule(undefined)
    yield* TestClock.adjust(5000)
    expect(yield* statuses(venue, 1)).toEqual(["open"])
    for (let round = 2; round < 12; round++) {
      expect(yield* schedule(START + 5000 * round)).toBe("ok")
      yield* TestClock.adjust(5000)
    }
    expect(yield* statuses(venue, 1)).toEqual(["scheduledCancel"])
    expect(yield* schedule(START + 100_000)).toContain("too many times")
  })
})

describe("a modification", () => {
  scenario("may not change the side or the reduce-only flag, and then the old order stays", {}, function* (venue) {
    yield* venue.trade(alice, bob, -1)
    const [{ resting }] = yield* venue.order(alice, limit(1, 1900))
    const refusal = "Attempted to modify to invalid new order"
    for (const order of [limit(-1, 2100, "Alo"), limit(1, 1910, "Alo", { r: true })]) {
      expect(yield* venue.act(alice, { type: "modify", oid: resting.oid, order })).toBe(refusal)
      const modifies = [{ oid: resting.oid, order }]
      expect(yield* venue.act(alice, { type: "batchModify", modifies, a: true })).toEqual([{ error: refusal }])
    }
    expect(yield* venue.open(alice)).toMatchObject([{ oid: resting.oid, side: "B", limitPx: "1900.0" }])
  })

  scenario("has a new oid, never takes unless told, and loses the old order even if refused", {}, function* (venue) {
    yield* venue.order(bob, limit(-1, 2000))
    const [{ resting }] = yield* venue.order(alice, limit(1, 1900))
    const modify = (oid, price, a) =>
      venue.act(alice, { type: "modify", oid, order: limit(1, price, "Gtc", named(1)), a })
    expect(yield* modify(resting.oid, 1950)).toBe("ok")
    expect(yield* venue.open(alice)).toMatchObject([{ oid: resting.oid + 1, limitPx: "1950.0", tif: "Alo" }])
    expect(yield* modify(cloid(1), 2000)).toMatch(/^Error placing new order during modify: Post only/)
    expect(yield* venue.open(alice)).toEqual([])
    const modifies = [{ oid: resting.oid, order: limit(1, 2000) }]
    expect(yield* venue.act(alice, { type: "batchModify", modifies })).toEqual([
      error("Cannot modify canceled or filled"),
    ])
    expect(yield* venue.act(alice, { type: "batchModify", modifies, a: true })).toMatchObject([{ filled: {} }])
  })
})

describe("triggers", () => {
  const bracket = [limit(2, 1990, "Gtc", named(1)), exit(-2, "tp", 2100, named(2)), exit(-2, "sl", 1900, named(3))]

  scenario("of an entry arm once it has filled whole, and one ends the other", {}, function* (venue) {
    expect(yield* venue.group(alice, "normalTpsl", ...bracket)).toMatchObject([
      rests,
      "waitingForFill",
      "waitingForFill",
    ])
    expect((yield* venue.open(alice)).at(-1).children).toMatchObject([
      { orderType: "Take Profit Market", triggerCondition: "Price above 2100", isTrigger: true, tif: null },
      { orderType: "Stop Market", triggerCondition: "Price below 1900" },
    ])
    yield* venue.order(bob, limit(-1, 1990, "Ioc"))
    yield* venue.setPrice("ETH", "1900")
    expect(yield* statuses(venue, 1, 2, 3)).toEqual(["open", "open", "open"])
    yield* venue.order(carol, limit(5, 1890))
    yield* venue.order(bob, limit(-1, 1990, "Ioc"))
    expect(yield* statuses(venue, 1, 2, 3)).toEqual(["filled", "siblingFilledCanceled", "filled"])
    expect(yield* venue.position(alice)).toBeUndefined()
  })

  scenario("go with a cancelled entry, and must be reduce-only", {}, function* (venue) {
    expect(yield* venue.group(alice, "normalTpsl", bracket[0], { ...bracket[1], r: false })).toEqual([
      error("reduce-only"),
    ])
    yield* venue.group(alice, "normalTpsl", ...bracket)
    yield* venue.act(alice, { type: "cancelByCloid", cancels: [{ asset: ETH, cloid: cloid(1) }] })
    expect(yield* statuses(venue, 1, 2, 3)).toEqual(["canceled", "canceled", "canceled"])
  })

  scenario("on a position follow its size, watch the mark, and go when it closes", { quotes: true }, function* (venue) {
    yield* venue.order(alice, limit(-1, 1900, "Ioc"))
    expect(yield* venue.group(alice, "positionTpsl", exit(0, "sl", 2100, { b: true }))).toEqual(["waitingForTrigger"])
    yield* venue.order(alice, limit(-2, 1900, "Ioc"), exit(1, "tp", 1800, named(1)))
    yield* venue.setPrice("ETH", "2099", { oracle: "2200" })
    expect((yield* venue.position(alice)).szi).toBe("-3.0")
    yield* venue.setPrice("ETH", "2100")
    expect([yield* venue.position(alice), ...(yield* statuses(venue, 1))]).toEqual([undefined, "reduceOnlyCanceled"])
  })

  scenario("that rest once fired stay triggered, with no second open", {}, function* (venue) {
    const [{ resting }] = yield* venue.order(alice, exit(2, "sl", 2010, { r: false, ...named(1) }, false))
    yield* venue.setPrice("ETH", "2020")
    yield* venue.order(bob, limit(-0.5, 2010, "Ioc"))
    expect(yield* statuses(venue, 1)).toEqual(["triggered"])
    expect(yield* venue.open(alice)).toMatchObject([{ oid: resting.oid, sz: "1.5", isTrigger: false }])
    const cancels = [{ asset: ETH, cloid: cloid(1) }]
    expect(yield* venue.act(alice, { type: "cancelByCloid", cancels, f: true })).toEqual(["success"])
    const history = (yield* venue.read("historicalOrders", alice)).map(({ status }) => status).reverse()
    expect([history, yield* venue.open(alice)]).toEqual([["open", "triggered", "canceled"], []])
  })

  scenario("take no price more than 10% from their trigger price", { quotes: true }, function* (venue) {
    yield* venue.order(alice, limit(2, 2100, "Ioc"), exit(-1, "sl", 1950, named(1)), exit(-1, "sl", 1900, named(2)))
    yield* venue.setPrice("ETH", "1750")
    expect(yield* statuses(venue, 1, 2)).toEqual(["marketOrderNoLiquidityRejected", "filled"])
    expect((yield* venue.position(alice)).szi).toBe("1.0")
  })

  scenario("that only reduce are taken when flat, and keep their first size", { quotes: true }, function* (venue) {
    expect(yield* venue.order(alice, exit(-5, "sl", 1900, named(1)))).toMatchObject([rests])
    yield* venue.order(alice, limit(1, 2100, "Ioc"))
    expect(yield* venue.order(alice, exit(1, "sl", 2100))).toEqual([error("Reduce only order would increase")])
    expect(yield* venue.open(alice)).toMatchObject([{ sz: "5.0", origSz: "5.0" }])
    yield* venue.setPrice("ETH", "1900")
    expect((yield* venue.read("orderStatus", alice, { oid: cloid(1) })).order).toMatchObject({
      status: "filled",
      order: { sz: "0.0", origSz: "5.0" },
    })
    expect((yield* venue.read("userFills", alice))[0]).toMatchObject({ sz: "1.0", dir: "Close Long" })
  })

  scenario("short of margin fill in part, or are cancelled", { quotes: true, fees: noFees }, function* (venue) {
    const entry = (size, price, index) => exit(size, "sl", price, { r: false, ...named(index) })
    yield* venue.order(alice, entry(500, 2400, 1), entry(1, 2500, 2))
    yield* venue.setPrice("ETH", "2500")
    expect(yield* statuses(venue, 1, 2)).toEqual(["filled", "marginCanceled"])
    expect((yield* venue.position(alice)).szi).toBe("80.0")
  })

  scenario("fire at once if passed, and rest at their limit", {}, function* (venue) {
    yield* venue.order(alice, exit(1, "sl", 1990, { r: false }, false))
    expect(yield* venue.open(alice)).toMatchObject([{ limitPx: "1990.0", isTrigger: false, orderType: "Stop Limit" }])
    expect(yield* venue.order(bob, limit(-1, 1990, "Ioc"))).toMatchObject([{ filled: {} }])
  })
})
