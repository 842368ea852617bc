import { expect, it } from "@effect/vitest"
import { Effect, Option, TestClock } from "effect"

export const owner = { venue: "dango:dango-1", account: "0xabc" }
export const attempt = (key, id = "A", rest = {}) => ({
  ...owner,
  key,
  fingerprint: "buy 1",
  id,
  signed: { nonce: 7 },
  ...rest,
})
const together = { concurrency: "unbounded" }

/** `open(options)` gives two handles on one empty journal, as two processes would have. */
export const journalSuite = (open) => {
  const test = (name, body, options = {}) =>
    it.scoped(name, () => Effect.flatMap(open(options), Effect.fnUntraced(body)))

  test("keeps the first attempt of a key, and then its result", function* ([journal, other]) {
    expect(yield* journal.get(attempt("k"))).toEqual(Option.none())
    expect(yield* journal.record(attempt("k"))).toEqual({ ...attempt("k"), status: "open" })
    expect((yield* other.record(attempt("k", "B"))).id).toBe("A")
    yield* other.settle(attempt("k"), { status: "ran", result: { height: 3 } })
    yield* journal.settle(attempt("k"), { status: "notRun" })
    expect(yield* journal.record(attempt("k", "C"))).toEqual({ ...attempt("k"), status: "ran", result: { height: 3 } })
  })

  test("takes a new attempt at the same order once the last is proved not run", function* ([journal, other]) {
    yield* journal.record(attempt("k"))
    yield* journal.settle(attempt("k"), { status: "notRun" })
    expect((yield* journal.record(attempt("k", "B", { fingerprint: "sell 1" }))).id).toBe("A")
    expect((yield* journal.record(attempt("k", "C"))).id).toBe("C")
    yield* other.settle(attempt("k"), { status: "notRun" })
    expect(yield* other.unsettled(owner)).toEqual([{ ...attempt("k", "C"), status: "open" }])
  })

  test("lets a signer withdraw an attempt only until another has taken it up", function* ([journal, other]) {
    yield* Effect.forEach([attempt("kept"), attempt("gone")], journal.record)
    yield* other.share(attempt("kept"))
    expect(yield* Effect.forEach([attempt("kept"), attempt("gone")], journal.withdraw)).toEqual([false, true])
    yield* other.share(attempt("gone"))
    expect(yield* other.unsettled(owner)).toEqual([{ ...attempt("kept"), status: "open", isShared: true }])
    yield* journal.settle(attempt("kept"), { status: "ran" })
    expect(yield* other.unsettled(owner)).toEqual([])
  })

  test("lets one of many rivals win each key, the first time and after a failure", function* (journals) {
    const keys = Array.from({ length: 40 }, (_, at) => `k${at}`)
    for (const round of ["first", "second"]) {
      const rivals = [0, 1, 2, 3].flatMap((rival) =>
        (rival % 2 ? keys : keys.toReversed()).map((key) => ({ rival, key })),
      )
      const seen = yield* Effect.forEach(
        rivals,
        ({ rival, key }) => journals[rival % 2].record(attempt(key, round + rival)),
        together,
      )
      const winners = seen.filter(({ id }, at) => id === round + rivals[at].rival)
      expect(winners.map(({ key }) => key).sort()).toEqual(keys.toSorted())
      expect(new Set(seen.map(({ key, id }) => key + id)).size).toBe(keys.length)
      yield* Effect.forEach(winners, (won) => journals[0].settle(won, { status: "notRun" }), together)
    }
  })

  test("keeps keys apart by venue and account, and takes any text as text", function* ([journal]) {
    const keys = ["k", "K", "k ", "'); DROP TABLE t; --", "$1 ? %", "007", "7", "注文📈"]
    const elsewhere = [attempt("k", "V", { venue: "hyperliquid:testnet" }), attempt("k", "W", { account: "0xdef" })]
    const all = [...keys.map((key) => attempt(key, key, { signed: ["\u0000\ud800"] })), ...elsewhere]
    yield* Effect.forEach(all, journal.record, together)
    expect(yield* Effect.forEach(all, (each) => Effect.flatten(journal.get(each)), together)).toMatchObject(all)
    expect((yield* journal.unsettled(owner)).map(({ key }) => key).sort()).toEqual(keys.toSorted())
  })

  test("forgets a settled key when asked, and never an open one", function* ([journal]) {
    yield* Effect.forEach(["open", "done"], (key) => journal.record(attempt(key)))
    yield* journal.settle(attempt("done"), { status: "ran" })
    yield* Effect.forEach(["open", "done"], (key) => journal.forget(attempt(key)))
    expect((yield* Effect.forEach(["open", "done"], (key) => journal.get(attempt(key)))).map(Option.isSome)).toEqual([
      true,
      false,
    ])
  })

  test(
    "drops a settled key only after the retention, and an open one never",
    function* ([journal]) {
      const run = (key) =>
        Effect.zipRight(journal.record(attempt(key)), journal.settle(attempt(key), { status: "ran" }))
      yield* journal.record(attempt("open"))
      yield* run("old")
      yield* TestClock.adjust("2 minutes")
      yield* run("recent")
      yield* TestClock.adjust("59 minutes")
      yield* Effect.forEach(
        Array.from({ length: 500 }, (_, at) => `k${at}`),
        run,
        together,
      )
      const found = yield* Effect.forEach(["open", "old", "recent"], (key) => journal.get(attempt(key)))
      expect(found.map(Option.isSome)).toEqual([true, false, true])
    },
    { retention: "1 hour" },
  )
}
