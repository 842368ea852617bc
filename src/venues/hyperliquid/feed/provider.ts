import type { Provider } from "../../../trading/feed/provider.js"
import type { Connection } from "../connection.js"
import { makeClient } from "./client.js"
import { makeFrames } from "./frames.js"
import { makeReads } from "./reads.js"
import { makeStreams } from "./streams.js"

/** The `"hyperliquid"` provider of `Feed`. */
export const makeFeed = (connection: Connection): Provider => {
  const { sockets, pool, info } = connection
  const client = makeClient(connection)
  return {
    subscribe: makeStreams(client, makeFrames(sockets, pool, info), sockets),
    read: makeReads(client),
    connectionState: sockets.states,
  }
}
