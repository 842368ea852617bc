/** One strategy that requotes on each candle. The sandbox is in this process, with instant blocks. */
import { execFile } from "node:child_process"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import * as Recording from "../../src/simulation/Recording.js"
import * as Sandbox from "../../src/testing/Sandbox.js"
import { Trader } from "../../src/trading/Trader.js"
import * as DangoTrader from "../../src/venues/dango/DangoTrader.js"
import { backtestOf, candleCsv, requote, symbol } from "../backtest/strategy.js"
import { expectEqual, type Group, growth, interleave, type Row, speed, whole } from "../measure.js"

const onSandbox = 100
const inBacktest = 10_000
const year = 525_600
const heapMegabytes = 256

const scratch = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "bench-backtest-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true })),
)

const candlesIn = (path: string) => Stream.runCollect(Recording.fromFile(path, { symbol }))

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
  const fromFile = (rows: number): Effect.Effect<void, unknown> =>
    Effect.map(backtestOf(Recording.fromFile(fileOf(rows), { symbol })), ({ events }) =>
      expectEqual("candles", events, rows),
    )

  const many = yield* candlesIn(fileOf(inBacktest))
  const few = [...many].slice(0, onSandbox)
  const sandbox = yield* Layer.build(Layer.provideMerge(DangoTrader.layer(), Sandbox.layerClient()))
  const throughSandbox = Effect.flatMap(Trader, (trader) =>
    Effect.forEach(few, (event) =>
      event.channel === "candle"
        ? Effect.zipRight(Sandbox.tradeTo(symbol, event.data.close), requote(trader, event.data))
        : Effect.void,
    ),
  )
  const pace = yield* interleave(rounds(7), {
    backtest: backtestOf(Stream.fromChunk(many)),
    sandbox: Effect.provide(throughSandbox, sandbox),
  })
  const peer = pace("sandbox").map((millis) => (millis * inBacktest) / onSandbox)
  const sizes = yield* interleave(rounds(3), { small: fromFile(5_000), large: fromFile(50_000) })

  return [
    speed("Candles, against the Dango sandbox", { side: pace("backtest"), peer, count: inBacktest }, 50),
    growth("Rows of a CSV file, 5000 to 50000", sizes("small"), sizes("large"), 12),
    yield* yearRow(fileOf(year)),
  ]
})
