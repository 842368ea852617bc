import { spawnSync } from "node:child_process"
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs"
import { dirname } from "node:path"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, LogLevel, Option, Schema, Scope, Stream, TestClock } from "effect"
import { Market } from "effect-dango"
import { holds } from "../../trading/traderSuite.js"
import { book, candle, eth, format, minute, start, trade } from "../backtest/harness.js"
import { fileWith } from "../recording/files.js"
import { decimal, rateOf, scripted } from "./harness.js"

const version1 = readFileSync(new URL("../../fixtures/paper-account-v1.jsonl", import.meta.url), "utf8")

const since = { since: new Date(start) }
const around = (price, symbol = "ETH") => ({ ...book(0, [[price - 1, 100]], [[price + 1, 100]]), symbol })
const open = (file, options = {}, read = {}) => scripted(["orderbook", "trades"], { file, ...options }, read)
const entry = eth("BUY", "2", { stopLoss: "80", idempotencyKey: "entry" })
const refused = eth("BUY", "1", { price: "200", timeInForce: "POST", idempotencyKey: "refused" })

/** Gives an account something of each kind that is saved. */
const fillUp = Effect.fnUntraced(function* (file) {
  yield* TestClock.setTime(start)
  const market = yield* open(file, { fundingRate: "0.0001" })
  const { trader, push } = market
  yield* trader.setLeverage("SOL", { leverage: 5, marginMode: "ISOLATED" })
  yield* push(around(100), around(20, "SOL"))
  yield* trader.place(entry)
  yield* Effect.flip(trader.place(refused))
  yield* trader.place(eth("BUY", "3", { price: "98", takeProfit: "130" }))
  yield* push(trade(1, 97, 1))
  yield* trader.place(eth("SELL", "1"))
  yield* trader.place(eth("BUY", "1", { triggerPrice: "120", stopLoss: "110" }))
  yield* trader.place({ symbol: "SOL", side: "SELL", size: "10" })
  yield* trader.setStops("SOL", { takeProfit: "15" })
  yield* TestClock.adjust("61 minutes")
  return market
})

/** All that a program can read of an account, as JSON. */
const everything = Effect.fnUntraced(function* (trader) {
  const { equity, availableMargin, positions, openOrders } = yield* trader.account
  const { realized, fees, funding } = yield* trader.pnl(since)
  const placed = Option.getOrThrow(yield* trader.order({ idempotencyKey: "entry" }))
  const fills = yield* Stream.runCollect(Stream.take(trader.fillsSince(since.since), 4))
  return {
    amounts: [equity, availableMargin, realized, fees, funding, placed.averagePrice].map(format),
    positions: positions.map((each) => Schema.encodeSync(Market.Position)(each)),
    orders: [placed, ...openOrders].map((each) => Schema.encodeSync(Market.Order)(each)),
    fills: [...fills].map((each) => Schema.encodeSync(Market.Fill)(each)),
  }
})

const copyOf = (file) => fileWith(readFileSync(file))

it.scoped("an account carries on whole, after a kill or a close", () =>
  Effect.gen(function* () {
    const file = yield* fileWith()
    const [before, killed] = yield* Effect.scoped(
      Effect.gen(function* () {
        const { trader } = yield* fillUp(file)
        return [yield* everything(trader), readFileSync(file, "utf8")]
      }),
    )
    for (const path of [file, yield* fileWith(killed), yield* fileWith(`${killed}{"history":[{"fi`)]) {
      expect(yield* everything((yield* open(path, { balance: "5" })).trader)).toEqual(before)
    }
  }),
)

it.scoped("opens version 1, where a key stays used, and orders and stops work on unasked", () =>
  Effect.gen(function* () {
    yield* TestClock.setTime(start + 62 * minute)
    const { trader, push, filled } = yield* open(yield* fileWith(version1))
    const before = [
      ...["LONG 2 ETH", "SHORT 10 SOL", "BUY 1 ETH stop 120", "BUY 10 SOL stop 15", "BUY 2 ETH 98"],
      ...["SELL 1 ETH stop 110", "SELL 1 ETH stop 130", "SELL 2 ETH stop 80"],
    ]
    expect(yield* holds(trader)).toEqual(before)
    const { amounts, positions, fills } = yield* everything(trader)
    // Fees are 0.045% of 202, 99 and 190, and 0.015% of 98. The hour's funding is even: 200 long, and 200 short.
    expect([amounts[0], ...amounts.slice(2)]).toEqual(["988.76435", "-1", "0.23565", "0", "101"])
    expect(positions[1]).toMatchObject({ leverage: 5, marginMode: "ISOLATED" })
    expect(format((yield* trader.pnl(since)).bySymbol.SOL.funding)).toBe("0.02")

    expect((yield* trader.place(entry)).orderId).toBe(fills[0].orderId)
    expect((yield* Effect.flip(trader.place(refused))).reason).toBe("PostOnlyWouldCross")
    expect((yield* Effect.flip(trader.place({ ...entry, size: "3" }))).field).toBe("idempotencyKey")
    // The trade that it had seen comes again.
    yield* push(trade(1, 97, 1))
    expect(yield* holds(trader)).toEqual(before)
    yield* push(trade(70, 97, 1), around(14, "SOL"))
    expect(filled()).toEqual(["BUY 1 at 98 maker", "BUY 10 at 15 taker"])
    const all = yield* Stream.runCollect(Stream.take(trader.fillsSince(since.since), 6))
    expect([...all].map(({ id }) => id)).toEqual(["1", "2", "3", "4", "5", "6"])
  }),
)

it.scoped("saves the key of an order that waited for a price together with its fill", () =>
  Effect.gen(function* () {
    const file = yield* fileWith()
    const { trader, push } = yield* scripted(["candle"], { file })
    const order = eth("BUY", "1", { idempotencyKey: "late" })
    const waiting = yield* Effect.fork(trader.place(order))
    yield* push(candle(0, 100), candle(1, 101))
    yield* Fiber.join(waiting)
    const next = yield* scripted(["candle"], { file: yield* copyOf(file) })
    yield* next.trader.place(order)
    expect(yield* holds(next.trader)).toEqual(["LONG 1 ETH"])
  }),
)

it.scoped("charges the hours that it was away, from the venue's past rates or else fundingRate", () =>
  Effect.gen(function* () {
    yield* TestClock.setTime(start + 190 * minute)
    const funding = ({ symbol }) => Effect.succeed(symbol === "ETH" ? [rateOf("0.001", start + 120 * minute + 40)] : [])
    const { trader } = yield* open(yield* fileWith(version1), { fundingRate: "0.0002" }, { funding })
    const { ETH, SOL } = (yield* trader.pnl(since)).bySymbol
    expect([ETH.funding, SOL.funding].map(format)).toEqual(["-0.26", "0.1"])
  }),
)

it.scoped("does not liquidate a restored hedge by the leg whose price comes first", () =>
  Effect.gen(function* () {
    const file = yield* fileWith()
    const first = yield* open(file)
    yield* first.trader.instrument("SOL")
    yield* first.push(around(100), around(100, "SOL"))
    yield* first.trader.place(eth("BUY", "50"))
    yield* first.trader.place({ symbol: "SOL", side: "SELL", size: "50" })
    const prices = () => Effect.succeed({ prices: { ETH: decimal("70"), SOL: decimal("70") } })
    const orderbook = ({ symbol }) => Effect.succeed(around(70, symbol).data)
    const { trader } = yield* open(yield* copyOf(file), {}, { prices, orderbook })
    expect(yield* holds(trader)).toEqual(["LONG 50 ETH", "SHORT 50 SOL"])
  }),
)

it.scoped("a file does not grow with prices, nor without end with quotes", () =>
  Effect.gen(function* () {
    const file = yield* fileWith()
    const { trader, push } = yield* open(file, { balance: "100000" })
    yield* push(around(1000))
    const { size } = statSync(file)
    yield* push(around(1001), around(1002))
    expect(statSync(file).size).toBe(size)
    for (let round = 0; round < 150; round++) {
      const quotes = Array.from({ length: 40 }, (_, level) => ({ side: "BUY", size: "1", price: 900 - round - level }))
      yield* trader.setOrders("ETH", quotes)
    }
    expect(statSync(file).size).toBeLessThan(1.1 * 2 ** 20)
    expect(yield* holds((yield* open(yield* copyOf(file))).trader)).toEqual(yield* holds(trader))
  }),
)

it.scoped.each([
  ["time,open\n1,2\n", "not that of a saved paper account"],
  [version1.replace('"version":1', '"version":2'), "it has version 2"],
  [version1.replace('"mine"', '"dango"'), 'trades on "dango"'],
  [
    version1.replaceAll('"leverage":"5"', '"leverage":"0"'),
    /line \d+, state.account.markets.1.leverage: must be above/,
  ],
  [version1.replace('"history"', '"history'), /line \d+ is not JSON/],
  [version1.slice(0, 100), "cut short"],
  ["", "it is empty"],
])("refuses a file that it cannot use, and leaves it as it is: %#", ([text, cause]) =>
  Effect.gen(function* () {
    const file = yield* fileWith(text)
    expect(yield* Effect.flip(open(file))).toMatchObject({ _tag: "StoreError", message: expect.stringMatching(cause) })
    expect(readFileSync(file, "utf8")).toBe(text)
  }),
)

it.scoped("fails at once on a folder that is missing, and writes afresh a file that was changed or lost", () =>
  Effect.gen(function* () {
    const file = yield* fileWith()
    expect((yield* Effect.flip(open(`${dirname(file)}/missing/account`)))._tag).toBe("StoreError")
    const { trader, push } = yield* open(file)
    yield* push(around(100))
    for (const harm of [() => appendFileSync(file, "{"), () => rmSync(file)]) {
      harm()
      yield* trader.place(eth("BUY", "1"))
    }
    const restored = yield* open(yield* copyOf(file))
    expect(yield* holds(restored.trader)).toEqual(["LONG 2 ETH"])
  }),
)

it.scoped("a second program on a file fails, by any name for it, until the first has closed", () =>
  Effect.gen(function* () {
    const [file, link] = [yield* fileWith(), yield* fileWith()]
    yield* Effect.scoped(
      Effect.gen(function* () {
        const { trader, push } = yield* open(file)
        yield* push(around(100))
        symlinkSync(file, link)
        for (const name of [file, link]) {
          expect(yield* Effect.flip(open(name))).toMatchObject({
            _tag: "StoreError",
            message: expect.stringContaining(`another program is writing it, in process ${process.pid}`),
          })
        }
        yield* trader.place(eth("BUY", "1"))
      }),
    )
    expect(existsSync(`${file}.lock`)).toBe(false)
    expect(yield* holds((yield* open(link)).trader)).toEqual(["LONG 1 ETH"])
  }),
)

it.scoped("the lock of a killed program does not block a restart, also where its process id is in use again", () =>
  Effect.gen(function* () {
    const { pid } = spawnSync(process.execPath, ["--version"])
    const reused = process.platform === "linux" ? [process.pid, process.ppid] : []
    for (const lock of ["", ...[pid, ...reused].map((id) => `${id} 1 token\n`)]) {
      const file = yield* fileWith(version1)
      writeFileSync(`${file}.lock`, lock)
      expect(yield* holds((yield* open(file)).trader)).toContain("LONG 2 ETH")
    }
  }),
)

const quietly = Logger.withMinimumLogLevel(LogLevel.None)

it.scoped("a program whose lock was taken over writes no more", () =>
  Effect.gen(function* () {
    const file = yield* fileWith()
    const second = yield* Effect.scope
    yield* Effect.scoped(
      Effect.gen(function* () {
        const first = yield* open(file)
        yield* first.push(around(100))
        rmSync(`${file}.lock`)
        const { trader, push } = yield* Scope.extend(open(file), second)
        yield* push(around(100))
        yield* trader.place(eth("BUY", "1"))
        expect((yield* Effect.flip(first.trader.place(eth("SELL", "5")))).message).toContain("has taken it over")
      }),
    )
    expect(existsSync(`${file}.lock`)).toBe(true)
    expect(yield* holds((yield* open(yield* copyOf(file))).trader)).toEqual(["LONG 1 ETH"])
  }).pipe(quietly),
)

/** Puts a folder in a file's place, which not even root can write. Gives what takes it away. */
const block = (file) => {
  rmSync(file)
  mkdirSync(file)
  return () => rmSync(file, { recursive: true })
}

it.scoped("while the file cannot be written, an entry fails with nothing changed, and an exit works", () =>
  Effect.gen(function* () {
    const file = yield* fileWith()
    const { trader, push } = yield* open(file)
    yield* push(around(100))
    const { orderId } = yield* trader.place(entry)
    const unblock = block(file)
    const later = eth("BUY", "1", { idempotencyKey: "later" })
    for (const call of [
      trader.place(later),
      trader.setOrders("ETH", [{ side: "BUY", size: "1", price: "90" }]),
      trader.setLeverage("ETH", { leverage: 2 }),
    ]) {
      expect(yield* Effect.flip(call)).toMatchObject({ _tag: "StoreError", message: expect.stringContaining(file) })
    }
    expect((yield* trader.place(entry)).orderId).toBe(orderId)
    expect(yield* holds(trader)).toEqual(["LONG 2 ETH", "SELL 2 ETH stop 80"])
    yield* trader.flatten()
    expect(yield* holds(trader)).toEqual([])
    unblock()
    yield* trader.place(later)
    expect(yield* holds((yield* open(yield* copyOf(file))).trader)).toEqual(["LONG 1 ETH"])
  }).pipe(quietly),
)

it.scoped("an order that ran and could not be saved is in doubt, until the file has it", () =>
  Effect.gen(function* () {
    const file = yield* fileWith()
    const { trader, push } = yield* scripted(["candle"], { file })
    const waiting = yield* Effect.fork(Effect.flip(trader.place(eth("BUY", "1"))))
    yield* TestClock.adjust("1 second")
    const unblock = block(file)
    yield* push(candle(0, 100), candle(1, 101))
    const error = yield* Fiber.join(waiting)
    expect([error._tag, error.cause._tag]).toEqual(["OrderOutcomeUnknown", "StoreError"])
    const again = eth("BUY", "1", { idempotencyKey: error.idempotencyKey })
    expect((yield* Effect.flip(trader.place(again)))._tag).toBe("OrderOutcomeUnknown")
    unblock()
    expect((yield* trader.place(again)).status).toBe("FILLED")
    const next = yield* scripted(["candle"], { file: yield* copyOf(file) })
    yield* next.trader.place(again)
    expect(yield* holds(next.trader)).toEqual(["LONG 1 ETH"])
  }).pipe(quietly),
)
