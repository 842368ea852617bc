import { maxBodyBytes, type Request, textReply, tooLarge } from "../net/http.js"
import type { Network } from "../net/network.js"
import type { SocketHandler } from "../net/sockets.js"
import { markGasLimits, unmarkGasLimits } from "./chain/gasLimit.js"
import { Engine } from "./graphql/engine.js"
import { graphqlJob } from "./graphql/http.js"
import { graphqlProtocol } from "./graphql/socket.js"
import type { Node } from "./node.js"
import { archiveEndpoints, archiveError } from "./rest/archive.js"
import { liveEndpoints } from "./rest/live.js"
import { findJob } from "./rest/routing.js"
import { nativeProtocol } from "./rest/socket.js"
import type { Job } from "./routes.js"

/** One node's GraphQL, REST, archive and sockets. */
export interface Apis {
  readonly node: Node
  readonly jobOf: (request: Request) => Job
  readonly graphql: SocketHandler
  readonly native: SocketHandler
}

/** Puts every API in front of a node. */
export const makeApis = (node: Node, network: Network<Job>): Apis => {
  const engine = new Engine(node)
  const live = liveEndpoints(node)
  const archive = archiveEndpoints(node.indexer)

  const find = (request: Request): Job => {
    if (request.bodyBytes > maxBodyBytes) return { route: "other", path: "other", run: () => tooLarge(maxBodyBytes) }
    if (request.method === "POST" && request.path === "/graphql") return graphqlJob(engine, request)
    const job = findJob(live, request, textReply) ?? findJob(archive, request, archiveError)
    return job ?? { route: "other", path: "other", run: () => textReply(404, "not found") }
  }

  const jobOf = (request: Request): Job => {
    const job = find({ ...request, body: markGasLimits(request.body) })
    const run = () => {
      const reply = job.run()
      return { ...reply, body: unmarkGasLimits(reply.body) }
    }
    return { ...job, run }
  }

  return { node, jobOf, graphql: graphqlProtocol(engine), native: nativeProtocol(node, network) }
}
