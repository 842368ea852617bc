import { RecentMap } from "../../../internal/recentMap.js"
import type { Json } from "../../../schema/Json.js"
import type { Time } from "../../net/time.js"
import { Topic } from "../../net/topic.js"
import { max, printTimestamp, SECOND } from "../perps/fixed.js"
import { txPriority } from "../perps/index.js"
import { refuse } from "../perps/refusals.js"
import { nanosPerMilli } from "../time.js"
import { contracts } from "./addresses.js"
import type { Block, IncludedTx, PendingTx } from "./block.js"
import { callContract, type Frame } from "./call.js"
import { hashOf } from "./canonical.js"
import { makeStep, type Step } from "./events.js"
import { perpsContext } from "./messages.js"
import { type BlockInfo, type Genesis, State } from "./state.js"
import { type Mode, type Outcome, printOutcome, runTx } from "./transaction.js"
import { type Message, simulationGas, type Tx, txHash } from "./tx.js"

const cronPeriod = 60n * SECOND
const mempoolSize = 5_000
const cacheSize = 10_000

const consensusError = (reason: string): never =>
  refuse(`response error\n\nCaused by:\n    Internal error: ${reason} (code: -32603)`)

const priorityOf = ({ msgs }: Tx): number => {
  const perpsMsgs = msgs.flatMap((each) =>
    each.kind === "execute" && each.contract === contracts.perps ? [each.msg] : [],
  )
  return perpsMsgs.length === msgs.length ? txPriority(perpsMsgs) : 2
}

/** The chain: its state, its mempool and its blocks. */
export class Chain {
  readonly state: State
  /** Block `n` is at index `n - 1`. */
  readonly blocks: Array<Block> = []
  readonly committed = new Topic<Block>()
  /** The prices that the next block gives the oracle, scaled by 10^6. */
  readonly feed = new Map<string, bigint>()
  /** The last committed block. */
  tip: BlockInfo
  private mempool: Array<PendingTx> = []
  private readonly cache = new RecentMap<string, true>(cacheSize)
  private nextCron: bigint
  private unsignedCount = 0

  /** An `instant` chain makes a block for each transaction that it accepts. */
  constructor(
    genesis: Genesis,
    private readonly time: Time,
    readonly instant: boolean,
  ) {
    this.tip = { height: 0, now: this.clock(), hash: hashOf(genesis.chainId) }
    this.state = new State(genesis, this.tip.now)
    this.nextCron = this.tip.now + cronPeriod
  }

  /** How many transactions wait for a block. */
  get pending(): number {
    return this.mempool.length
  }

  simulate(tx: Tx): Json {
    return printOutcome(this.tryOut(tx, "simulate"), "simulate")
  }

  /** Offers a transaction to the mempool. A failed check is in the answer; the consensus node's refusal is thrown. */
  broadcast(tx: Tx): Json {
    const hash = txHash(tx)
    if (this.mempool.length >= mempoolSize) {
      consensusError(`mempool is full: number of txs ${this.mempool.length} (max: ${mempoolSize})`)
    }
    if (this.cache.get(hash)) consensusError("tx already exists in cache")
    const check = this.tryOut(tx, "check")
    if (check.error === undefined) {
      this.cache.set(hash, true)
      this.mempool.push({ tx, hash, origin: "mempool" })
      if (this.instant) this.makeBlock()
    }
    return { tx_hash: hash, check_tx: printOutcome(check, "check") }
  }

  /** Makes a block of the whole mempool: post-only orders first, then cancels, then the rest. */
  makeBlock(): Block {
    const ranked = this.mempool.map((pending) => ({ pending, priority: priorityOf(pending.tx) }))
    this.mempool = []
    return this.commit(ranked.sort((a, b) => a.priority - b.priority).map(({ pending }) => pending))
  }

  /** Runs unsigned transactions in a block of their own, which leaves the mempool as it is. */
  runUnsigned(
    origin: "executeAs" | "setup",
    txs: ReadonlyArray<readonly [sender: string, msgs: ReadonlyArray<Message>]>,
  ): Block {
    return this.commit(
      txs.map(([sender, msgs]) => {
        // With no nonce to tell them apart, equal transactions get their own hashes from the gas limit.
        const tx = { sender, msgs, gasLimit: simulationGas + ++this.unsignedCount, data: null, credential: null }
        return { tx, hash: txHash(tx), origin }
      }),
    )
  }

  /** Loses what a node holds only in memory. */
  restart(): void {
    this.mempool = []
    this.cache.clear()
  }

  private clock(): bigint {
    return BigInt(Math.floor(this.time.millis())) * nanosPerMilli
  }

  private tryOut(tx: Tx, mode: Mode): Outcome {
    // An idle instant chain makes no blocks, but a real one would have, so its time is the clock's.
    const block = this.instant ? { ...this.tip, now: max(this.tip.now, this.clock()) } : this.tip
    return this.state.journal.dryRun(() => runTx({ state: this.state, block, trusted: false }, tx, mode))
  }

  private commit(pending: ReadonlyArray<PendingTx>): Block {
    const { state } = this
    const height = this.tip.height + 1
    const now = max(this.tip.now, this.clock())
    const info = { height, now, hash: hashOf([this.tip.hash, height, now, ...pending.map(({ hash }) => hash)].join()) }
    const frame: Frame = { state, block: info, trusted: false }

    state.prices = new Map(this.feed)
    callContract(frame, contracts.perps, "execute", (call) => state.perps.beginBlock(perpsContext(call), state.prices))
    const txs = pending.map((each): IncludedTx => {
      const outcome = runTx({ ...frame, trusted: each.origin !== "mempool" }, each.tx, "block")
      // The consensus node forgets a transaction that failed, so the same bytes are checked afresh.
      if (outcome.error !== undefined) this.cache.delete(each.hash)
      return { ...each, outcome }
    })
    const block = { ...info, txs, crons: now >= this.nextCron ? [this.runCron(frame)] : [] }

    this.tip = info
    this.blocks.push(block)
    this.committed.publish(block)
    return block
  }

  private runCron(frame: Frame): Step {
    const { now } = frame.block
    this.nextCron = now + cronPeriod
    const guest = callContract(frame, contracts.perps, "cron_execute", (call) =>
      this.state.perps.cron(perpsContext(call)),
    )
    const fields = { contract: contracts.perps, time: printTimestamp(now), next: printTimestamp(this.nextCron) }
    return makeStep("cron", fields, { guest_event: guest })
  }
}
