import type { Time } from "../net/time.js"
import { Topic } from "../net/topic.js"
import type { Block } from "./chain/block.js"
import type { Chain } from "./chain/chain.js"
import { Indexer } from "./indexer/indexer.js"

/** What the APIs serve: the chain, and the indexer that follows it. */
export class Node {
  readonly indexer = new Indexer()
  /** How long a block takes to reach the indexer, in milliseconds. */
  indexerLag = 0
  /** The first block that was committed, and the first that was indexed, since the node started. */
  firstInMemory = { committed: 1, indexed: 1 }
  /** Tells the open subscriptions that cannot catch up how many of their next frames to lose. */
  readonly overruns = new Topic<number>()
  private readonly unindexed: Array<Block> = []

  constructor(
    readonly chain: Chain,
    readonly time: Time,
  ) {
    chain.committed.listen((block) => {
      this.unindexed.push(block)
      if (this.indexerLag === 0) this.indexUpTo(block.height)
      else time.after(this.indexerLag, () => this.indexUpTo(block.height))
    })
  }

  /** Lets the indexer take in the waiting blocks up to a height. */
  indexUpTo(height: number): void {
    const due = Math.max(0, height - this.indexer.height)
    for (const block of this.unindexed.splice(0, due)) this.indexer.add(block)
  }

  /** Loses what a node holds only in memory. */
  restart(): void {
    this.chain.restart()
    this.indexer.market.renumberTrades()
    this.firstInMemory = { committed: this.chain.tip.height + 1, indexed: this.indexer.height + 1 }
  }
}
