import { maxBodyBytes, type Request, textReply, tooLarge } from "../net/http.js"
import { type Delivery, Network } from "../net/network.js"
import { Sockets } from "../net/sockets.js"
import { Engine } from "./graphql/engine.js"
import { graphqlJob } from "./graphql/http.js"
import { graphqlProtocol } from "./graphql/socket.js"
import { makeGateway } from "./limits.js"
import type { Node } from "./node.js"
import { archiveEndpoints, archiveError } from "./rest/archive.js"
import { liveEndpoints } from "./rest/live.js"
import { type Endpoint, findJob } from "./rest/routing.js"
import { nativeProtocol } from "./rest/socket.js"
import type { Job } from "./routes.js"

/** A node with all of its APIs, as either transport sees it. */
export class Backend {
  readonly network: Network<Job>
  readonly sockets: Sockets
  private readonly engine: Engine
  private readonly live: ReadonlyArray<Endpoint>
  private readonly archive: ReadonlyArray<Endpoint>

  constructor(
    readonly node: Node,
    limitsRate: boolean,
  ) {
    this.engine = new Engine(node)
    this.network = new Network(node.time, makeGateway(node.time, limitsRate), () => this.restart())
    this.sockets = new Sockets(
      new Map([
        ["/graphql", graphqlProtocol(this.engine)],
        ["/ws", nativeProtocol(node, this.network)],
      ]),
    )
    this.live = liveEndpoints(node)
    this.archive = archiveEndpoints(node.indexer)
  }

  /** Takes an HTTP request, and calls `deliver` once. */
  handle(request: Request, deliver: (delivery: Delivery) => void): void {
    this.network.request(this.jobOf(request), deliver)
  }

  /** Drops every socket, and loses what the node holds only in memory. */
  restart(): void {
    this.sockets.dropAll()
    this.node.restart()
  }

  private jobOf(request: Request): Job {
    if (request.bodyBytes > maxBodyBytes) return { route: "other", path: "other", run: () => tooLarge(maxBodyBytes) }
    if (request.method === "POST" && request.path === "/graphql") return graphqlJob(this.engine, request)
    const job = findJob(this.live, request, textReply) ?? findJob(this.archive, request, archiveError)
    return job ?? { route: "other", path: "other", run: () => textReply(404, "not found") }
  }
}
