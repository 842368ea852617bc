import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { check, perKey } from "../../../scripts/chaos/check.js"
import { gasLimit, plan, runsIn } from "../../../scripts/chaos/dango/orders.js"
import { makeWorld } from "../../services/sending/harness.js"

const none = { ranTwice: [], successDidNotRun: [], failureRan: [] }

it.scoped("an order that is signed and sent twice is caught in the ledger", () =>
  Effect.gen(function* () {
    const { sandbox, exchange } = yield* makeWorld("graphql")
    const reports = []
    for (const id of [0, 2, 3 + 10, 10, 9 + 10]) {
      const { txHash } = yield* plan(id).send(exchange, { gasLimit })
      reports.push({ label: plan(id).label, result: "succeeded", txHash })
    }
    const breaches = Effect.map(sandbox.ledger, (ledger) => check(reports, runsIn(ledger)).breaches)
    expect(yield* breaches).toEqual(none)
    yield* plan(2).send(exchange, {})
    yield* plan(0).send(exchange, {})
    expect(yield* breaches).toEqual({ ...none, ranTwice: [plan(0).label, plan(2).label] })
  }),
)

const run = (txHash) => ({ label: "a", txHash })
const report = (result, txHash) => ({ label: "a", result, ...(txHash && { txHash }) })

it.each([
  ["a success that did not run", [report("succeeded", "1")], [], { successDidNotRun: ["a"] }],
  [
    "identical orders that became one",
    [report("succeeded", "1"), report("succeeded", "1")],
    [run("1")],
    { successDidNotRun: ["a"] },
  ],
  ["a failure that ran", [report("failed")], [run("1")], { failureRan: ["a"] }],
  ["an unknown that ran under another hash", [report("unknown", "1")], [run("2")], { ranTwice: ["a"] }],
  ["an order of a killed process that ran twice", [report("cutOff")], [run("1"), run("2")], { ranTwice: ["a"] }],
  ["nothing in unknowns, whether they ran or not", [report("unknown", "1"), report("unknown", "2")], [run("1")], {}],
])("the check finds %s", (_, reports, runs, breaches) => {
  expect(check(reports, runs).breaches).toEqual({ ...none, ...breaches })
})

it("takes one report for each key, and names a key whose results disagree", () => {
  const [ran, other, failed, unknown] = [
    report("succeeded", "1"),
    report("succeeded", "2"),
    report("failed"),
    report("unknown", "1"),
  ]
  expect(perKey([[unknown, ran, ran], [unknown], []])).toEqual({ reports: [ran, unknown], contradicted: [] })
  expect(
    perKey([
      [ran, other],
      [failed, ran],
    ]).contradicted,
  ).toEqual(["a", "a"])
})

it("only every tenth order has a label that another has too", () => {
  const labels = Array.from({ length: 10_000 }, (_, id) => plan(id).label)
  expect(new Set(labels).size).toBe(9_001)
})
