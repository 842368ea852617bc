import { Chain } from "./chain/chain.js"
import { Node } from "./node.js"

/** Starts a second node, with a state and an indexer of its own, that runs each of the leader's blocks late. */
export const startReplica = (leader: Node): Node => {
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
