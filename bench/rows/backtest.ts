/** Backtests from a CSV file of minute candles. */
import { execFile } from "node:child_process"
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { parse } from "csv-parse/sync"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Recording from "../../src/simulation/Recording.js"
import { candleCsv, crossOf, symbol } from "../backtest/strategy.js"
import { expectEqual, type Group, growth, interleave, type Row, whole } from "../measure.js"

const candles = 100_000
const year = 525_600
const heapMegabytes = 256

const scratch = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "bench-backtest-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true })),
)

const yearRow = (path: string): Effect.Effect<Row> => {
  const args = [`--max-old-space-size=${heapMegabytes}`, fileURLToPath(new URL("year.mjs", import.meta.url)), path]
  const row = (result: string, detail: string, holds: boolean): Row => ({
    work: `A year of minutes in a ${heapMegabytes} MB heap`,
    result,
    detail,
    target: { text: "fits", holds },
  })
  return Effect.match(
    Effect.tryPromise(() => promisify(execFile)(process.execPath, ["--expose-gc", ...args])),
    {
      onFailure: ({ cause }) => row("failed", String(cause).slice(-200), false),
      onSuccess: ({ stdout }) => {
        const { events, fills, seconds, megabytes } = JSON.parse(stdout)
        return row(`${whole(megabytes)} MB at the end`, `${whole(fills)} fills, ${whole(seconds)} s`, events === year)
      },
    },
  )
}

export const backtest: Group = Effect.fnUntraced(function* ({ rounds }) {
  const folder = yield* scratch
  const fileOf = (rows: number): string => {
    const path = join(folder, `${rows}.csv`)
    writeFileSync(path, candleCsv(rows))
    return path
  }
  const [small, large] = [fileOf(candles / 10), fileOf(candles)]
  const cross = (path: string, rows: number): Effect.Effect<void, unknown> =>
    Effect.map(crossOf(Recording.fromFile(path, { symbol })), ({ result, events, orders }) => {
      expectEqual("candles", events, rows)
      expectEqual("fills", result.fills.length, orders)
    })

  const times = yield* interleave(
    rounds(5),
    {
      parse: Effect.sync(() => expectEqual("rows", parse(readFileSync(large)).length, candles + 1)),
      read: Effect.map(Stream.runCount(Recording.fromFile(large, { symbol })), (count) =>
        expectEqual("events", count, candles),
      ),
      small: cross(small, candles / 10),
      large: cross(large, candles),
    },
    { isProcessorTime: true },
  )

  return [
    growth("csv-parse, to a moving-average cross", times("parse"), times("large"), 8),
    growth("csv-parse, to Recording.fromFile alone", times("parse"), times("read"), 2),
    growth("Rows of the file, 10,000 to 100,000", times("small"), times("large"), 12),
    yield* yearRow(fileOf(year)),
  ]
})
