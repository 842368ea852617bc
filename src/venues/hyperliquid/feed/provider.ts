import type { Provider } from "../../../trading/feed/provider.js"
import type { Connection } from "../connection.js"
import { findInstrument } from "../markets.js"
import { makeFeedReads } from "./reads.js"
import { makeStreams } from "./streams.js"

/** The `"hyperliquid"` provider of `Feed`. */
export const makeFeed = (connection: Connection): Provider => ({
  subscribe: makeStreams(connection),
  read: makeFeedReads(connection),
  instrument: ({ symbol }) => findInstrument(connection.markets, symbol),
  connectionState: connection.sockets.states,
})
