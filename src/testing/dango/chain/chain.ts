import { RecentMap } from "../../../internal/recentMap.js"
import type { Json } from "../../../schema/codec/Json.js"
import type { Time } from "../../net/time.js"
import { Topic } from "../../net/topic.js"
import { max, printTimestamp, SECOND } from "../perps/fixed.js"
import { txPriority } from "../perps/perpsContract.js"
import { refuse } from "../perps/refusals.js"
import { contracts } from "./addresses.js"
import type { Block, IncludedTx, PendingTx } from "./block.js"
import { hashOf } from "./canonical.js"
import { type BlockInfo, type Genesis, State } from "./chainState.js"
import { nanosPerMilli } from "./chainWire.js"
import { callContract, type Frame, makeStep, refusalOf, type Step } from "./events.js"
import { type Mode, type Outcome, perpsContext, printOutcome, runTx } from "./transaction.js"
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

/** Something that changed a chain's state, and that a replica can do again. */
type Change = (chain: Chain) => void

/** A chain that makes blocks, or a replica that runs its leader's. */
interface Settings {
  /** Makes a block for each transaction that is accepted. */
  readonly instant?: boolean
  /** How long the next accepted transaction waits before a block can take it, in milliseconds. */
  readonly mempoolDelay?: () => number
  readonly leader?: Chain
}

/** The chain: its state, its mempool and its blocks. */
export class Chain {
  readonly state: State
  /** Block `n` is at index `n - 1`. */
  readonly blocks: Array<Block> = []
  readonly committed = new Topic<Block>()
  /** The prices that the next block gives the oracle, scaled by 10^6. */
  readonly feed = new Map<string, bigint>()
  /** Every change since genesis, in order. */
  readonly changes: Array<Change> = []
  readonly instant: boolean
  /** The last committed block. */
  tip: BlockInfo
  private readonly origin: BlockInfo
  private mempool: Array<{ readonly pending: PendingTx; isReady: boolean }> = []
  private readonly cache = new RecentMap<string, true>(cacheSize)
  private nextCron: bigint
  private unsignedCount = 0

  constructor(
    genesis: Genesis,
    private readonly time: Time,
    private readonly settings: Settings,
  ) {
    const { instant = false, leader } = settings
    this.instant = instant
    this.origin = leader?.origin ?? { height: 0, now: this.clock(), hash: hashOf(genesis.chainId) }
    this.tip = this.origin
    this.state = new State(genesis, this.tip.now, leader?.state.verifier)
    this.nextCron = this.tip.now + cronPeriod
  }

  /** How many transactions wait for a block. */
  get pending(): number {
    return this.mempool.length
  }

  /** The last block. An idle instant chain makes none, but a real one would have, so its time is the clock's. */
  get present(): BlockInfo {
    const leader = this.settings.leader ?? this
    const isIdle = leader.instant && leader.tip.height === this.tip.height
    return isIdle ? { ...this.tip, now: max(this.tip.now, this.clock()) } : this.tip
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
    if (check.error === undefined) this.accept({ tx, hash, origin: "mempool" })
    return { tx_hash: hash, check_tx: printOutcome(check, "check") }
  }

  /** Makes a block of the mempool: post-only orders first, then cancels, then the rest. */
  makeBlock(): Block {
    const ranked = this.mempool
      .filter(({ isReady }) => isReady)
      .map(({ pending }) => ({ pending, priority: priorityOf(pending.tx) }))
    this.mempool = this.mempool.filter(({ isReady }) => !isReady)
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

  /** Makes a change outside any transaction. One that throws is not kept. */
  apply(change: Change): void {
    change(this)
    this.changes.push(change)
  }

  /** Loses what a node holds only in memory. */
  restart(): void {
    this.mempool = []
    this.cache.clear()
  }

  private accept(pending: PendingTx): void {
    const { leader, mempoolDelay } = this.settings
    if (leader !== undefined) {
      // The leader checks it again on newer state, and its refusal reaches nobody.
      refusalOf(() => leader.broadcast(pending.tx))
      return
    }
    const delay = mempoolDelay?.() ?? 0
    if (!Number.isFinite(delay)) return
    const entry = { pending, isReady: false }
    const release = (): void => {
      entry.isReady = true
      if (this.instant) this.makeBlock()
    }
    this.cache.set(pending.hash, true)
    this.mempool.push(entry)
    if (delay === 0) release()
    else this.time.after(delay, release)
  }

  private clock(): bigint {
    return BigInt(Math.floor(this.time.millis())) * nanosPerMilli
  }

  private tryOut(tx: Tx, mode: Mode): Outcome {
    const block = this.present
    return this.state.journal.dryRun(() => runTx({ state: this.state, block, trusted: false }, tx, mode))
  }

  private commit(pending: ReadonlyArray<PendingTx>): Block {
    const [now, prices] = [max(this.tip.now, this.clock()), new Map(this.feed)]
    const block = this.runBlock(pending, now, prices)
    this.changes.push((replica) => replica.committed.publish(replica.runBlock(pending, now, prices)))
    this.committed.publish(block)
    return block
  }

  private runBlock(pending: ReadonlyArray<PendingTx>, now: bigint, prices: ReadonlyMap<string, bigint>): Block {
    const { state } = this
    const height = this.tip.height + 1
    const info = { height, now, hash: hashOf([this.tip.hash, height, now, ...pending.map(({ hash }) => hash)].join()) }
    const frame: Frame = { state, block: info, trusted: false }

    state.prices = prices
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
    return block
  }

  /** In the sandbox, only the perps contract has a cron. */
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
