import type { Block } from "./chain/block.js"
import type { Chain } from "./chain/chain.js"
import { Indexer } from "./indexer/indexer.js"
import type { Time } from "./time.js"

/** What the APIs serve: the chain, and the indexer that follows it. */
export class Node {
  readonly indexer = new Indexer()
  /** How long a block takes to reach the indexer, in milliseconds. */
  indexerLag = 0
  /** The first block since the node started. The streams' windows hold nothing older. */
  firstInMemory = 1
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
    this.firstInMemory = this.chain.tip.height + 1
  }
}
