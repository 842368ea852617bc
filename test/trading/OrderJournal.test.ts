import { expect, it } from "@effect/vitest"
import { Effect, Option } from "effect"
import { OrderJournal } from "effect-dango"
import { attempt, journalSuite } from "./journalSuite.js"

const open = (options) => Effect.provide(OrderJournal.OrderJournal, OrderJournal.layerWith(options))

journalSuite((options) => Effect.map(open(options), (journal) => [journal, journal]))

it.effect("at its capacity, drops the oldest settled key and refuses a further open one", () =>
  Effect.gen(function* () {
    const journal = yield* open({ capacity: 2 })
    for (const key of ["a", "b", "c"]) yield* journal.settle(yield* journal.record(attempt(key)), { status: "ran" })
    const kept = yield* Effect.forEach(["a", "b", "c"], (key) => journal.get(attempt(key)))
    expect(kept.map(Option.isSome)).toEqual([false, true, true])
    yield* Effect.forEach(["d", "e"], (key) => journal.record(attempt(key)))
    expect((yield* Effect.flip(journal.record(attempt("f")))).message).toMatch(/holds 2 unsettled sends/)
  }),
)
