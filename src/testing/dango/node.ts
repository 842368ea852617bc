import type { Time } from "../net/time.js"
import { Topic } from "../net/topic.js"
import { millisOf } from "./chain/block.js"
import type { Chain } from "./chain/chain.js"
import { Indexer } from "./indexer/indexer.js"
import type { NodeFaultPlan } from "./nodeFaults.js"

/** What the APIs serve: the chain, and the indexer that follows it. */
export class Node {
  readonly indexer: Indexer
  /** The first block that was committed, and the first that was indexed, since the node started. */
  firstInMemory = { committed: 1, indexed: 1 }
  /** Tells the open subscriptions that cannot catch up how many of their next frames to lose. */
  readonly overruns = new Topic<number>()
  /** How long a block takes to reach the indexer, in milliseconds. */
  indexerLag = 0
  /** The blocks on their way to the indexer, and how much longer than the others each will take to be written. */
  private readonly unindexed: Array<{ readonly height: number; readonly delay: number }> = []

  constructor(
    readonly chain: Chain,
    readonly time: Time,
    readonly faults: NodeFaultPlan,
  ) {
    this.indexer = new Indexer(chain.blocks)
    for (const { height } of chain.blocks) this.indexer.write(height)
    chain.committed.listen(({ height }) => {
      this.unindexed.push({ height, delay: faults.indexingDelay() })
      this.after(this.indexerLag, () => this.indexUpTo(height))
    })
  }

  /** The time that candles have reached. An idle instant chain makes no block, but a real one would have. */
  get candleMillis(): number {
    const { chain, indexer } = this
    return indexer.height === chain.tip.height ? millisOf(chain.present) : indexer.millisAt(indexer.height)
  }

  /** Sets the lag of later blocks. With 0 the indexer catches up at once. */
  setIndexerLag(millis: number): void {
    this.indexerLag = millis
    if (millis === 0) this.indexUpTo(this.chain.tip.height)
  }

  /** Loses what a node holds only in memory. */
  restart(): void {
    this.chain.restart()
    this.indexer.market.renumberTrades()
    this.firstInMemory = { committed: this.chain.tip.height + 1, indexed: this.indexer.height + 1 }
  }

  private indexUpTo(last: number): void {
    const due = this.unindexed.splice(0, last + 1 - (this.unindexed[0]?.height ?? last))
    for (const { height, delay } of due) this.after(delay, () => this.indexer.write(height))
  }

  private after(millis: number, task: () => void): void {
    if (millis === 0) task()
    else if (Number.isFinite(millis)) this.time.after(millis, task)
  }
}
