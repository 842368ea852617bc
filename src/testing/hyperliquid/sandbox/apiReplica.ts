/** What the API knows of users. It follows the chain block by block, and can lag behind it. */
import type { Time } from "../../net/time.js"
import { Topic } from "../../net/topic.js"
import type { Block, FundingPayment, OrderState, Transfer, Twap, Wallet } from "./exchangeState.js"
import type { Fill } from "./sandboxApi.js"
import type { Chain } from "./sandboxChain.js"

/** One user's past, oldest first. */
export class History {
  readonly orders = new Map<bigint, OrderState>()
  readonly open = new Map<bigint, OrderState>()
  /** The newest order with each cloid. */
  readonly cloids = new Map<string, bigint>()
  /** Each change of an order's status. */
  readonly updates: Array<OrderState> = []
  readonly fills: Array<Fill> = []
  readonly slices: Array<{ readonly fill: Fill; readonly twapId: number }> = []
  /** The TWAPs that run, and each change of a TWAP's status. */
  readonly twaps = new Map<number, Twap>()
  readonly twapChanges: Array<Twap> = []
  readonly payments: Array<FundingPayment> = []
  readonly transfers: Array<Transfer> = []

  constructor(public wallet: Wallet) {}
}

export class Replica {
  readonly applied = new Topic<Block>()
  /** How long an order stays unknown to `orderStatus`, in milliseconds. */
  orderStatusLag = 0
  private lag = 0
  private lastTime: number
  private readonly waiting: Array<Block> = []
  private readonly histories = new Map<string, History>()

  constructor(
    private readonly chain: Chain,
    time: Time,
  ) {
    this.lastTime = chain.now
    chain.committed.listen((block) => {
      this.waiting.push(block)
      if (this.lag === 0) this.applyUpTo(block.height)
      else if (Number.isFinite(this.lag)) time.after(this.lag, () => this.applyUpTo(block.height))
    })
  }

  /** The venue's time as a reply gives it. Every block up to it has been applied, even with the clock at a stand. */
  get now(): number {
    const next = this.waiting[0]?.time ?? Number.POSITIVE_INFINITY
    return Math.min(Math.max(this.lastTime, this.chain.now - this.lag), next - 1)
  }

  /** Sets the lag of later blocks. With 0 it catches up at once. */
  setLag(millis: number): void {
    this.lastTime = this.now
    this.lag = millis
    if (millis === 0) this.applyUpTo(Number.POSITIVE_INFINITY)
  }

  /** An unknown user has an empty history. */
  of(user: string): History {
    const mode = this.chain.venue.users.get(user)?.mode ?? "default"
    return this.histories.get(user) ?? new History({ user, mode, spot: new Map(), accounts: new Map() })
  }

  private applyUpTo(height: number): void {
    const due = this.waiting.findLastIndex((block) => block.height <= height) + 1
    for (const block of this.waiting.splice(0, due)) this.apply(block)
  }

  private apply(block: Block): void {
    this.lastTime = Math.max(this.lastTime, block.time)
    for (const wallet of block.wallets) {
      const history = this.histories.get(wallet.user) ?? new History(wallet)
      history.wallet = wallet
      this.histories.set(wallet.user, history)
    }
    for (const { isSilent, ...change } of block.orders) {
      const { id, user, cloid } = change.order
      const { orders, open, cloids, updates } = this.of(user)
      const before = orders.get(id)
      const state = isSilent && before !== undefined ? { ...before, order: change.order } : change
      if (before === undefined && cloid !== undefined) cloids.set(cloid, id)
      orders.set(id, state)
      // A fired trigger that rests stays `triggered` until it ends.
      if (state.status === "open" || state.status === "triggered") open.set(id, state)
      else open.delete(id)
      if (!isSilent) updates.push(state)
    }
    for (const { user, fill } of block.fills) this.of(user).fills.push(fill)
    for (const { user, ...slice } of block.slices) this.of(user).slices.push(slice)
    for (const twap of block.twaps) {
      const { twaps, twapChanges } = this.of(twap.user)
      if (twaps.get(twap.id)?.status !== twap.status) twapChanges.push(twap)
      if (twap.status === "activated") twaps.set(twap.id, twap)
      else twaps.delete(twap.id)
    }
    for (const payment of block.payments) this.of(payment.user).payments.push(payment)
    for (const transfer of block.transfers) this.of(transfer.user).transfers.push(transfer)
    this.applied.publish(block)
  }
}
