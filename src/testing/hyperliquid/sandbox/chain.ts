import * as Either from "effect/Either"
import type { Json } from "../../../schema/Json.js"
import type { Cancel, Time } from "../../net/time.js"
import { Topic } from "../../net/topic.js"
import type { LedgerAction } from "./api.js"
import { admit } from "./exchange/admission.js"
import { runScheduledCancels } from "./exchange/cancels.js"
import { priorityOf, runAction } from "./exchange/run.js"
import { Block } from "./records.js"
import { hasPositions, payFunding, samplePremium } from "./upkeep/funding.js"
import { requote } from "./upkeep/house.js"
import { liquidate } from "./upkeep/liquidation.js"
import { fireTriggers } from "./upkeep/triggers.js"
import type { Venue } from "./venue.js"
import type { Action, Envelope } from "./wire/actions.js"
import { type ActionReply, err } from "./wire/replies.js"

/** An action whose signer has been recovered. `posted` is the action as it came. */
export interface Submission {
  readonly envelope: Envelope
  readonly signer: string
  readonly posted: Json
}

/** Takes the reply to an action, or what a bug in the sandbox threw. */
type Answer = (reply: Either.Either<Json, unknown>) => void

/** Runs actions in blocks, with the venue's own work before and after each. */
export class Chain {
  readonly committed = new Topic<Block>()
  /** Every action that ran. */
  readonly actions: Array<LedgerAction> = []
  private mempool: Array<Submission & { readonly answer: Answer }> = []
  private alarm: { readonly time: number; readonly cancel: Cancel } | undefined

  /** `blocks` is how long the first action of a block waits, in milliseconds, if that is left to time. */
  constructor(
    readonly venue: Venue,
    private readonly time: Time,
    private readonly blocks: "instant" | "manual" | number,
  ) {}

  /** The venue's clock, which never goes back. */
  get now(): number {
    return Math.max(this.venue.now, this.time.millis())
  }

  get pending(): number {
    return this.mempool.length
  }

  /** Calls `answer` once the action's block is committed. */
  submit(submission: Submission, answer: Answer): void {
    const isFirst = this.mempool.push({ ...submission, answer }) === 1
    if (this.blocks === "instant") this.makeBlock()
    else if (isFirst && this.blocks !== "manual") this.time.after(this.blocks, () => this.makeBlock())
  }

  makeBlock(): void {
    const pending = this.mempool.sort((a, b) => priorityOf(a.envelope.action) - priorityOf(b.envelope.action))
    this.mempool = []
    const replies = Either.try(() => this.transact(() => pending.map((each) => this.runSigned(each))))
    for (const [index, { answer }] of pending.entries()) answer(Either.map(replies, (all) => all[index] ?? null))
  }

  /** Runs an action that needs no signature, in a block of its own. */
  runUnsigned(user: string, action: Action, posted: Json): ActionReply {
    return this.transact(() => this.run({ user, signer: undefined, nonce: undefined, action: posted }, action))
  }

  /** Makes a change in a block of its own. */
  transact<A>(change: () => A): A {
    const { venue } = this
    const block = new Block(venue.block.height + 1, this.now)
    venue.block = block
    payFunding(venue)
    runScheduledCancels(venue)
    const result = change()
    this.settleMarkets()
    const tradesBefore = block.trades.length
    liquidate(venue)
    if (block.trades.length > tradesBefore) this.settleMarkets()
    block.accounts = Array.from(block.users, (user) => venue.accounts.get(user))
    this.committed.publish(block)
    this.setAlarm()
    return result
  }

  /** Does what fell due while no alarm was set for it. */
  catchUp(): void {
    if (this.venue.nextFundingTime <= this.now) this.transact(() => {})
  }

  private settleMarkets(): void {
    const { venue } = this
    for (const coin of venue.block.coins) {
      const market = venue.market(coin)
      requote(venue, market)
      if (fireTriggers(venue, market)) requote(venue, market)
      samplePremium(venue, market)
    }
  }

  private runSigned({ envelope, signer, posted }: Submission): ActionReply {
    const user = admit(this.venue, envelope, signer)
    if (typeof user === "string") return err(user)
    return this.run({ user: user.address, signer, nonce: envelope.nonce, action: posted }, envelope.action)
  }

  private run(entry: Pick<LedgerAction, "user" | "signer" | "nonce" | "action">, action: Action): ActionReply {
    const { height, time } = this.venue.block
    const reply = runAction(this.venue, entry.user, action)
    this.actions.push({ height, time, ...entry, reply })
    return reply
  }

  /** Funding needs an alarm only while a position is open, so an idle sandbox lets its clock jump at no cost. */
  private setAlarm(): void {
    const { venue } = this
    const time = Math.min(...venue.cancelTimes.values(), ...(hasPositions(venue) ? [venue.nextFundingTime] : []))
    // One that rings too early only makes an empty block.
    if (time >= (this.alarm?.time ?? Number.POSITIVE_INFINITY)) return
    this.alarm?.cancel()
    const ring = (): void => {
      this.alarm = undefined
      this.transact(() => {})
    }
    this.alarm = { time, cancel: this.time.after(time - venue.now, ring) }
  }
}
