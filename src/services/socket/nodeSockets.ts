import type { JsonObject } from "../../schema/Json.js"
import { graphqlWs } from "./graphqlWs.js"
import { nativeWs } from "./nativeWs.js"
import type { Pool, Sockets } from "./sockets.js"

/** The sockets to one Dango node, in both its protocols. */
export interface NodeSockets extends Sockets {
  readonly graphql: Pool<JsonObject>
  readonly native: Pool<JsonObject>
}

/** `url` is the node's base URL, over http or https. */
export const nodeSockets = (sockets: Sockets, url: string, maxSubscriptions: number): NodeSockets => {
  const base = url.replace(/^http/, "ws")
  return {
    ...sockets,
    graphql: sockets.pool(graphqlWs(`${base}/graphql`, maxSubscriptions)),
    native: sockets.pool(nativeWs(`${base}/ws`, maxSubscriptions)),
  }
}
