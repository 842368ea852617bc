import type { Request } from "../net/http.js"
import { type Delivery, Network } from "../net/network.js"
import { type SocketHandler, Sockets } from "../net/sockets.js"
import { type Apis, makeApis } from "./apis.js"
import { makeGateway } from "./limits.js"
import type { Node } from "./node.js"
import type { CheckedNodeFaults } from "./nodeFaults.js"
import { startReplica } from "./replica.js"
import type { Job } from "./routes.js"

/** The node and its replica behind one address, as either transport sees them. */
export class Backend {
  readonly network: Network<Job>
  readonly sockets: Sockets
  private readonly leader: Apis
  private replica: Apis | undefined

  constructor(
    readonly node: Node,
    limitsRate: boolean,
  ) {
    this.network = new Network(node.time, makeGateway(node.time, limitsRate), () => this.restart())
    this.leader = makeApis(node, this.network)
    this.sockets = new Sockets(
      new Map([
        ["/graphql", this.balanced("graphql")],
        ["/ws", this.balanced("native")],
      ]),
    )
  }

  /** The nodes that run. */
  get nodes(): ReadonlyArray<Node> {
    return this.replica === undefined ? [this.node] : [this.node, this.replica.node]
  }

  /** The replica starts, level with the leader, when it is first asked for. */
  setNodeFaults(faults: CheckedNodeFaults): void {
    this.node.faults.set(faults)
    if (faults.replica !== undefined) this.replica ??= makeApis(startReplica(this.node), this.network)
  }

  /** Takes an HTTP request, and calls `deliver` once. */
  handle(request: Request, deliver: (delivery: Delivery) => void): void {
    const job = this.leader.jobOf(request)
    this.network.request(this.replicaFor(job.route)?.jobOf(request) ?? job, deliver)
  }

  /** Drops every socket, and loses what the nodes hold only in memory. */
  restart(): void {
    this.sockets.dropAll()
    for (const node of this.nodes) node.restart()
  }

  private replicaFor(route?: Job["route"]): Apis | undefined {
    return this.node.faults.picksReplica(route) ? this.replica : undefined
  }

  private balanced(api: "graphql" | "native"): SocketHandler {
    return {
      ...this.leader[api],
      open: (connection, request) => (this.replicaFor() ?? this.leader)[api].open(connection, request),
    }
  }
}
