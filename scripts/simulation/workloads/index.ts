import type { Workload } from "../world.js"
import { keys } from "./keys.js"
import { sends } from "./sends.js"
import { streams } from "./streams.js"

/** Add a workload here, and both the script and the tests run it. */
export const workloads = { sends, keys, streams } satisfies Record<string, Workload>
