import { traderSuite } from "../../../trading/traderSuite.js"
import { faults, harness } from "./harness.js"

traderSuite("DangoTrader over GraphQL", { ...harness({ api: "graphql", blocks: { every: "1 second" } }), faults })
traderSuite("DangoTrader over REST", harness({ api: "rest", blocks: "instant" }))
