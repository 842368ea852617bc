import { HttpClientResponse } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Schema } from "effect"
import { Decimal, Market } from "../../src/index.js"
import { accountOf, addressOf, asBot, inTime, on, openBook, otherKey, run, start, through } from "./harness.js"

const pass = (time) => inTime(Effect.sleep(time))
const lastScreen = (text) => text.split("\x1b[H").at(-1)

describe.each(["hyperliquid", "dango"])("status on %s", (venue) => {
  it.live("shows the account from its address alone, within 80 columns, and marks a position with no stop", () =>
    on(venue, function* (stage) {
      yield* openBook(stage)
      const { code, out, err } = yield* run("status", stage.watching, { isTTY: true })
      expect([code, err]).toEqual([0, ""])
      expect(out).toContain(`Account  ${stage.address}`)
      expect(out).toMatch(/^BTC +SHORT +0\.1 .* NO STOP /m)
      expect(out).toMatch(/^ETH +LONG +1 .* 1900 +2200 /m)
      expect(out).toMatch(/^SOL +BUY +2 +97 +limit /m)
      expect(out.split("\n").filter((line) => line.length > 80)).toEqual([])
      // The account began the day with 100,000.
      const [equity, today] = [/Equity +([\d.]+)/, /Today +(-[\d.]+)/].map((pattern) => pattern.exec(out)[1])
      expect(Math.abs(100_000 + Number(today) - Number(equity))).toBeLessThan(0.011)
      // The key alone will do too, and a host that is a day ahead changes nothing.
      expect((yield* run("status", stage.keyed, { isTTY: true, skew: 86_400_000 })).out).toBe(out)
    }),
  )

  it.live("prints the Trader's account as its Schemas save it", () =>
    on(venue, function* (stage) {
      yield* openBook(stage)
      const json = JSON.parse((yield* run(`status --json --address ${stage.address}`, stage.open)).out)
      const account = yield* accountOf(stage)
      expect(Object.keys(json)).toEqual(["equity", "availableMargin", "positions", "openOrders"])
      expect(json.equity).toBe(Decimal.format(account.equity))
      expect(json.positions).toEqual(Schema.encodeSync(Schema.Array(Market.Position))(account.positions))
      expect(Schema.decodeSync(Schema.Array(Market.Order))(json.openOrders).map(({ orderId }) => orderId)).toEqual(
        account.openOrders.map(({ orderId }) => orderId),
      )
    }),
  )

  it.live("takes neither a take-profit nor a stop that waits for a stop", () =>
    on(venue, function* (stage) {
      yield* asBot(stage, function* (trader) {
        yield* trader.place({ symbol: "ETH", side: "BUY", size: "1" })
        yield* trader.place({ symbol: "ETH", side: "BUY", size: "1", price: "1950", stopLoss: "1900" })
        yield* trader.place({ symbol: "SOL", side: "BUY", size: "1" })
        yield* trader.setStops("SOL", { takeProfit: "120" })
      })
      const { out } = yield* run("status", stage.watching)
      expect(out).toMatch(/^ETH +LONG .* NO STOP /m)
      expect(out).toMatch(/^SOL +LONG .* NO STOP +120 /m)
    }),
  )

  it.live("does not show an address that the venue lacks as a flat account", () =>
    on(venue, function* (stage) {
      const { code, out, err } = yield* run(`status --address ${yield* addressOf(otherKey)}`, stage.open)
      expect([code, out]).toEqual([1, ""])
      expect(err).toMatch(/has no account .*check the address.*\.\n$/)
    }),
  )

  it.live("keeps the screen current, says when it is not, and sends nothing", () =>
    on(venue, function* (stage) {
      yield* openBook(stage)
      const watch = yield* start("status --watch", stage.keyed, { isTTY: true })
      yield* pass("2 seconds")
      yield* stage.tradeTo("SOL", "96")
      const sent = yield* stage.sent
      yield* pass("6 seconds")
      expect(lastScreen(watch.text.out)).toMatch(/SOL +LONG +2 /)

      yield* stage.sandbox.setFaults({ seed: 1, rate: 1, kinds: [{ type: "serverError" }] })
      yield* Effect.all([stage.sandbox.refuseSockets(), stage.sandbox.dropSockets])
      yield* pass("25 seconds")
      expect(lastScreen(watch.text.out)).toContain("NOT CURRENT")
      yield* Effect.all([stage.sandbox.clearFaults, stage.sandbox.acceptSockets])
      yield* pass("20 seconds")
      expect(lastScreen(watch.text.out)).not.toContain("NOT CURRENT")

      yield* inTime(Fiber.interrupt(watch.fiber))
      expect(yield* watch.ended).toMatchObject({ code: 0, err: "" })
      expect(yield* stage.sent).toEqual(sent)
    }),
  )

  it.live("gives a line of JSON for each change, until the reader leaves", () =>
    on(venue, function* (stage) {
      const watch = yield* start("status --watch --json", stage.watching)
      yield* pass("12 seconds")
      expect(watch.text.out.trim().split("\n")).toHaveLength(1)
      yield* openBook(stage)
      yield* pass("6 seconds")
      expect(JSON.parse(watch.text.out.trim().split("\n").at(-1)).positions).toHaveLength(2)
      watch.stdout.destroy(new Error("EPIPE"))
      expect(yield* inTime(watch.ended)).toMatchObject({ code: 0, err: "" })
    }),
  )
})

describe("an entry with a stop that has filled in part while no bot ran", () => {
  const halfFilled = Effect.fnUntraced(function* (stage) {
    yield* asBot(stage, function* (trader) {
      yield* trader.place({ symbol: "ETH", side: "BUY", size: "2", price: "1999.5", stopLoss: "1900" })
    })
    const taker = yield* addressOf(otherKey)
    const order = { a: 1, b: false, p: "1999.5", s: "1", r: false, t: { limit: { tif: "Ioc" } } }
    yield* stage.sandbox.fund(taker, { margin: "10000" })
    yield* stage.sandbox.executeAs(taker, { type: "order", orders: [order], grouping: "na" })
  })

  it.live("gets no order from status, --watch or a flatten that is declined, though the key is set", () =>
    on("hyperliquid", function* (stage) {
      yield* halfFilled(stage)
      const sent = yield* stage.sent
      expect((yield* run("status", stage.keyed)).out).toMatch(/^ETH +LONG +1 .* NO STOP /m)
      expect((yield* run("flatten", stage.keyed, { answer: "n\n" })).code).toBe(1)
      const watch = yield* start("status --watch", stage.keyed)
      yield* pass("10 seconds")
      yield* inTime(Fiber.interrupt(watch.fiber))
      expect((yield* watch.ended).err).toBe("")
      expect(yield* stage.sent).toEqual(sent)
    }),
  )
})

it.live("marks a stop that covers part of its position, and shows an agent's account", () =>
  on("hyperliquid", function* (stage) {
    yield* asBot(stage, function* (trader) {
      yield* trader.place({ symbol: "ETH", side: "BUY", size: "1", stopLoss: "1900" })
      yield* trader.place({ symbol: "ETH", side: "BUY", size: "1" })
    })
    yield* stage.sandbox.approveAgent(stage.address, yield* addressOf(otherKey))
    const { out } = yield* run("status", { ...stage.open, HYPERLIQUID_PRIVATE_KEY: otherKey })
    expect(out).toContain(`Account  ${stage.address}`)
    expect(out).toMatch(/^ETH +LONG +2 .* 1900 PART /m)
  }),
)

it.live("shows a trailing stop and an entry on a trigger as what they are", () =>
  on("hyperliquid", function* (stage) {
    yield* asBot(stage, function* (trader) {
      yield* trader.place({ symbol: "ETH", side: "BUY", size: "1" })
      yield* trader.setStops("ETH", { stopLoss: "1900" })
      yield* trader.place({ symbol: "SOL", side: "BUY", size: "1", triggerPrice: "110" })
    })
    // The sandbox has no trailing stops.
    const trailing = (order) =>
      order.coin === "ETH" ? { ...order, orderType: "Trailing Stop Market", triggerPx: "0.0" } : order
    const platform = through((body, answer) =>
      /frontendOpenOrders/.test(body)
        ? Effect.flatMap(answer, (reply) =>
            Effect.map(reply.json, (orders) =>
              HttpClientResponse.fromWeb(reply.request, Response.json(orders.map(trailing))),
            ),
          )
        : answer,
    )
    const { out } = yield* run("status", stage.watching, { platform })
    expect(out).toMatch(/^ETH +LONG .* trailing .*^ETH +SELL +all +- +trailing stop .*^SOL +BUY +1 +110 +entry on a/ms)
  }),
)

it.live("shows a TWAP while it runs, and counts it before a flatten", () =>
  on("hyperliquid", function* (stage) {
    const twap = { a: 2, b: true, s: "30", r: false, m: 30, t: false }
    yield* stage.sandbox.executeAs(stage.address, { type: "twapOrder", twap })
    expect((yield* run("status", stage.watching)).out).toMatch(
      /^1 running TWAP\n.*\nSOL +BUY +30 +2026-01-05 00:30 UTC$/m,
    )
    const kept = yield* run("cancel-all --keep-stops --yes", stage.keyed)
    expect([kept.code, kept.out]).toEqual([0, expect.stringMatching(/What is left.*^1 running TWAP$/ms)])
    for (const fault of [(down) => down, () => Effect.never]) {
      const platform = through((body, answer, down) => (body.includes("twapHistory") ? fault(down) : answer))
      const { out } = yield* run("flatten", stage.keyed, { answer: "n\n", platform })
      expect(out).toMatch(/^1 position$.*^The running TWAPs could not be read\.$/ms)
    }
    expect((yield* run("flatten", stage.keyed, { answer: "y\n" })).out).toMatch(/That is .*1 TWAP at present/)
    expect((yield* run("status", stage.watching)).out).not.toContain("TWAP")
  }),
)
