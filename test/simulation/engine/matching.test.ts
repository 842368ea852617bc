import { expect, it } from "@effect/vitest"
import { Accounts } from "../../../src/simulation/engine/accounts.js"
import { Book } from "../../../src/simulation/engine/book.js"
import { abs, fixedPoint } from "../../../src/simulation/engine/fixed.js"
import { equity } from "../../../src/simulation/engine/margin.js"
import { addOrder, admitOrder, executeOrder, fillOrder } from "../../../src/simulation/engine/matching.js"
import { Journal } from "../../../src/simulation/engine/rollback.js"

const math = fixedPoint(40)
const dec = (text) => {
  const [whole, fraction = ""] = `${text}`.split(".")
  return BigInt(whole + fraction.padEnd(40, "0"))
}

/** A venue of the test's own: one pair at a fixed mark, a taker's fee of 0.1%, and no order above 100. */
const makeEngine = (mark) => {
  const journal = new Journal()
  const events = []
  const tenth = (size) => math.mul(abs(size), dec(mark)) / 10n
  return {
    events,
    emit: (event) => events.push(event),
    accounts: new Accounts(journal, math),
    book: new Book(journal, math),
    margin: { math, markPrice: () => dec(mark), fundingPerUnit: () => 0n, initialMargin: (_, __, size) => tenth(size) },
    rules: {
      fee: (_, role, value) => (role === "taker" ? value / 1000n : 0n),
      canAfford: ({ size }) => abs(size) <= dec(100),
      maxOpenInterest: () => dec(500),
    },
  }
}

let lastId = 0n
const order = (user, size, price, reduceOnly = false) => ({
  ...{ id: ++lastId, user, pairId: "X", isBid: size > 0, reduceOnly, reservedMargin: 0n },
  ...{ size: dec(size), price: dec(price) },
})

it("books trades at outside prices exactly, with no counterparty", () => {
  const engine = makeEngine("0.000000000003")
  fillOrder(engine, order("a", 7, 1), "taker", dec(7), dec("0.000000000001000000000001"))
  const fill = fillOrder(engine, order("a", -3, 0), "maker", dec(-2), dec("0.000000000002"))
  expect(fill).toMatchObject({
    realizedPnl: dec("0.000000000001999999999998"),
    positionSize: dec(5),
    remaining: dec(-1),
  })
  expect(equity(engine.margin, engine.accounts.get("a"))).toBe(dec("0.000000000011992999999992993"))
  expect(admitOrder(engine, order("a", 1, 10), "POST", dec(10))).toEqual({ code: "wouldCross", bestPrice: dec(10) })
})

it("gives a code for each refusal, and an event for each step of a match", () => {
  const engine = makeEngine(10)
  for (const each of [order("a", -1, 10), order("b", -1, 11), order("b", -5, 12)]) addOrder(engine, each)
  const refused = [
    [order("a", 1, 10, true), "GTC"],
    [order("a", 501, 10), "GTC"],
    [order("a", 101, 10), "GTC"],
    [order("a", 1, 10), "POST"],
    [order("a", 1, 9), "IOC"],
  ].map((args) => executeOrder(engine, ...args).code)
  expect(refused).toEqual(["nothingToReduce", "openInterestCap", "insufficientMargin", "wouldCross", "noLiquidity"])
  expect(engine.events).toEqual([])

  expect(executeOrder(engine, order("a", 3, 11), "GTC")).toEqual({ size: dec(3), unfilled: dec(2) })
  expect(engine.events).toMatchObject([
    { type: "removed", reason: "selfTrade" },
    { type: "matched", taker: { price: dec(11), fee: dec("0.011") }, maker: { size: dec(-1), fee: 0n } },
    { type: "removed", reason: "filled" },
  ])
})
