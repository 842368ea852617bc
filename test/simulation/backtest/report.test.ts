import { readFileSync } from "node:fs"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Backtest } from "effect-dango/testing"
import { fileWith } from "../recording/files.js"
import { backtest, candle, eth } from "./harness.js"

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

it.scoped("goes from balance to equity in steps that add up to the cent, and flags what the data lacks", () =>
  Effect.gen(function* () {
    const data = [candle(0, 100), candle(1, 110.004), candle(2, 110), candle(70, 120.008)]
    const result = yield* backtest(
      data,
      function* (trader) {
        yield* trader.place(eth("BUY", "1", { takeProfit: "110.004" }))
        yield* Effect.sleep("2 minutes")
        yield* trader.place(eth("BUY", "0.5"))
      },
      { takerFee: "0.001" },
    )
    const text = (yield* pageOf(result)).replace(/<[^>]*>/g, " ").replace(/\s+/g, " ")
    for (const part of [
      "Starting balance 1,000.00 Realized +10.00 Fees, on 265.00 traded −0.26 Funding, with hours missing – " +
        "Unrealized, open at the end +5.00 Final equity 1,014.74",
      "Long ETH 0.5 110 120.008 +5.00",
      "Long ETH 1 100 110.004 0.21 0.00 +9.79 Target",
      "Funding is missing for ETH",
      "ETH 2024-01-01 00:03:00 2024-01-01 01:10:00",
    ]) {
      expect(text).toContain(part)
    }
  }),
)
