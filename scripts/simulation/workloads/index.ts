import { hyperliquid } from "../hyperliquid/stage.js"
import { dangoTrader } from "../trader/dango.js"
import { hyperliquidTrader } from "../trader/hyperliquid.js"
import { keys } from "./keys.js"
import { sends } from "./sends.js"
import { streams } from "./streams.js"

/** Add a workload here, and both the script and the tests run it. */
export const workloads = { sends, keys, streams, hyperliquid, dangoTrader, hyperliquidTrader }
