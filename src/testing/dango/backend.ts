/** A node and its lagging replica, behind every API. */
import { type Delivery, maxBodyBytes, Network, type Request, textReply, tooLarge } from "../net/network.js"
import { type SocketHandler, Sockets } from "../net/sockets.js"
import { Chain } from "./chain/chain.js"
import { markGasLimits, unmarkGasLimits } from "./chain/gasLimit.js"
import { Engine, graphqlJob } from "./graphql/engine.js"
import { graphqlProtocol } from "./graphql/graphqlSocket.js"
import { Node } from "./node.js"
import type { CheckedNodeFaults } from "./nodeFaults.js"
import { archiveEndpoints, archiveError } from "./rest/archive.js"
import { liveEndpoints } from "./rest/live.js"
import { nativeProtocol } from "./rest/nativeSocket.js"
import { findJob } from "./rest/routing.js"
import { type Job, makeGateway } from "./routes.js"

/** One node's GraphQL, REST, archive and sockets. */
interface Apis {
  readonly node: Node
  readonly jobOf: (request: Request) => Job
  readonly graphql: SocketHandler
  readonly native: SocketHandler
}

/** Puts every API in front of a node. */
const makeApis = (node: Node, network: Network<Job>): Apis => {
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

/** Starts a second node, with a state and an indexer of its own, that runs each of the leader's blocks late. */
const startReplica = (leader: Node): Node => {
  const { chain: source, time, faults } = leader
  const chain = new Chain(source.state.genesis, time, { leader: source })
  const catchUp = (count: number): void => {
    for (const change of source.changes.slice(chain.changes.length, count)) chain.apply(change)
  }
  catchUp(source.changes.length)
  const node = new Node(chain, time, faults)
  node.setIndexerLag(leader.indexerLag)
  source.committed.listen(() => {
    const count = source.changes.length
    if (faults.replicaLag === 0) catchUp(count)
    else time.after(faults.replicaLag, () => catchUp(count))
  })
  return node
}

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
    node.chain.committed.listen(() => this.sockets.pausing?.wake())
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
