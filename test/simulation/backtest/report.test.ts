import { readFileSync } from "node:fs"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Backtest } from "effect-dango/testing"
import { fileWith } from "../recording/files.js"
import { backtest, candle } from "./harness.js"

const pageOf = (result, options = undefined) =>
  Effect.flatMap(fileWith(), (path) =>
    Effect.map(Backtest.writeReport(path, result, options), () => readFileSync(path, "utf8")),
  )

it.scoped("shows the figures, loads nothing, and keeps a title and a symbol as text", () =>
  Effect.gen(function* () {
    const symbol = `"><script>alert(1)</script>`
    const result = yield* backtest(
      [candle(0, 100, symbol), candle(1, 80, symbol), candle(2, 1334.5, symbol)],
      function* (trader) {
        yield* trader.place({ symbol, side: "BUY", size: "1" })
      },
    )
    const page = yield* pageOf(result, { title: "</title><img src=x>" })
    for (const text of ["2,234.50", "+123.45%", "2.00%", "2024-01-01 00:00:00: BUY 1 at 100", "&#60;script&#62;"]) {
      expect(page).toContain(text)
    }
    expect(page).not.toMatch(/<script|<img|<link|url\(|https?:/)
  }),
)

it.scoped("draws a run in which nothing happened, and names a path that cannot be written", () =>
  Effect.gen(function* () {
    const result = yield* backtest([candle(0, "0.00000123")], function* () {})
    const page = yield* pageOf(result)
    expect(page).toContain("No order filled.")
    expect(page).not.toMatch(/NaN|Infinity|undefined/)
    const path = `${yield* fileWith()}/missing/report.html`
    expect(yield* Effect.flip(Backtest.writeReport(path, result))).toMatchObject({ _tag: "RecordingError", path })
  }),
)
