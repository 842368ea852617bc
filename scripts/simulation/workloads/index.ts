import { hyperliquid } from "../hyperliquid/stage.js"
import { keys } from "./keys.js"
import { sends } from "./sends.js"
import { streams } from "./streams.js"
import { trader } from "./trader.js"

/** Add a workload here, and both the script and the tests run it. */
export const workloads = { sends, keys, streams, trader, hyperliquid }
