import { hyperliquid } from "../hyperliquid/stage.js"
import { simulate } from "../run.js"
import { dangoExits, dangoStops, dangoTrader } from "../trader/onDango.js"
import { hyperliquidExits, hyperliquidStops, hyperliquidTrader } from "../trader/onHyperliquid.js"
import type { Stage, Workload } from "../world.js"
import { keys } from "./keys.js"
import { sends } from "./sends.js"
import { streams } from "./streams.js"

const bySeed =
  <R>(workload: Workload | Stage<R>) =>
  (seed: number) =>
    simulate(workload, seed)

/** Each runs one seed. Add a workload here, and both the script and the tests run it. */
export const workloads = {
  sends: bySeed(sends),
  keys: bySeed(keys),
  streams: bySeed(streams),
  hyperliquid: bySeed(hyperliquid),
  dangoTrader: bySeed(dangoTrader),
  hyperliquidTrader: bySeed(hyperliquidTrader),
  dangoExits: bySeed(dangoExits),
  hyperliquidExits: bySeed(hyperliquidExits),
  dangoStops: bySeed(dangoStops),
  hyperliquidStops: bySeed(hyperliquidStops),
}
