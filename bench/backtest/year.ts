/** `year FILE`: one backtest in a process of its own, so that its heap can be limited. */
import * as Effect from "effect/Effect"
import * as Recording from "../../src/simulation/Recording.js"
import { backtestOf, symbol } from "./strategy.js"

const { result, events } = await Effect.runPromise(backtestOf(Recording.fromFile(process.argv[2] ?? "", { symbol })))
globalThis.gc?.()
const megabytes = process.memoryUsage().heapUsed / 1e6
console.log(JSON.stringify({ events, fills: result.fills.length, seconds: process.uptime(), megabytes }))
