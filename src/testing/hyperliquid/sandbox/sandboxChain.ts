/** The mempool and its blocks: when each action runs, and in what order. */
import * as Either from "effect/Either"
import type { Json } from "../../../schema/codec/Json.js"
import type { Cancel, Time } from "../../net/time.js"
import { Topic } from "../../net/topic.js"
import { admit, approveAgent, approveBuilderFee, createSubAccount, setReferrer } from "./actionAdmission.js"
import { fireTriggers, hasPositions, liquidate, payFunding, requote, samplePremium } from "./blockUpkeep.js"
import { Block, type Venue } from "./exchangeState.js"
import {
  sendAsset,
  setAbstraction,
  subAccountTransfer,
  updateIsolatedMargin,
  updateLeverage,
  usdClassTransfer,
} from "./marginActions.js"
import { cancelOrders, modifyOrders, placeOrders, runScheduledCancels, scheduleCancel } from "./orderActions.js"
import type { LedgerAction } from "./sandboxApi.js"
import { cancelTwap, nextSliceTime, placeTwap, runTwaps } from "./twapOrders.js"
import { type Action, type ActionReply, type Envelope, err, ok } from "./wireActions.js"

/** Carries out an action on an account. */
const runAction = (venue: Venue, user: string, action: Action): ActionReply => {
  switch (action.type) {
    case "order":
      return placeOrders(venue, user, action)
    case "cancel":
    case "cancelByCloid":
      return cancelOrders(venue, user, action)
    case "modify":
    case "batchModify":
      return modifyOrders(venue, user, action)
    case "scheduleCancel":
      return scheduleCancel(venue, user, action)
    case "updateLeverage":
      return updateLeverage(venue, user, action)
    case "updateIsolatedMargin":
      return updateIsolatedMargin(venue, user, action)
    case "usdClassTransfer":
      return usdClassTransfer(venue, user, action)
    case "sendAsset":
      return sendAsset(venue, user, action)
    case "userSetAbstraction":
      return setAbstraction(venue, user, action)
    case "subAccountTransfer":
      return subAccountTransfer(venue, user, action)
    case "createSubAccount":
      return createSubAccount(venue, user, action)
    case "approveAgent":
      return approveAgent(venue, user, action)
    case "approveBuilderFee":
      return approveBuilderFee(venue, user, action)
    case "setReferrer":
      return setReferrer(venue, user, action)
    case "twapOrder":
      return placeTwap(venue, user, action)
    case "twapCancel":
      return cancelTwap(venue, user, action)
    case "noop":
      return ok()
  }
}

/** The order within a block: what cannot take from the book, then cancels, then what can. */
const priorities = { passive: 0, cancel: 1, taker: 2 } as const

const priorityOf = (action: Action): number => {
  if ("cancels" in action) return priorities.cancel
  const modifies = action.type === "batchModify" ? action.modifies : action.type === "modify" ? [action] : []
  const orders = action.type === "order" ? action.orders : modifies.map(({ order }) => order)
  return orders.some(({ t }) => "limit" in t && t.limit.tif !== "Alo") ? priorities.taker : priorities.passive
}

/** Whether an action sits out one timed block. On the venue a taker or a plain cancel takes twice as long as the rest. */
const isSlow = (action: Action): boolean =>
  "cancels" in action ? action.f !== true : priorityOf(action) === priorities.taker

/** An action whose signer has been recovered. `posted` is the action as it came. */
export interface Submission {
  readonly envelope: Envelope
  readonly signer: string
  readonly posted: Json
}

/** Takes the reply to an action, or what a bug in the sandbox threw. */
type Answer = (reply: Either.Either<Json, unknown>) => void

/** An action in the mempool. */
interface Waiting extends Submission {
  readonly answer: Answer
  readonly priority: number
  /** Whether the next timed block runs it. */
  isDue: boolean
}

/** Runs actions in blocks, with the venue's own work before and after each. */
export class Chain {
  readonly committed = new Topic<Block>()
  /** Every action that ran. */
  readonly actions: Array<LedgerAction> = []
  private mempool: Array<Waiting> = []
  private alarm: { readonly time: number; readonly cancel: Cancel } | undefined

  /** A number for `blocks` is the milliseconds from an action that finds none waiting to the next block. */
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
    const { action } = submission.envelope
    const waiting = { ...submission, answer, priority: priorityOf(action), isDue: !isSlow(action) }
    const isFirst = this.mempool.push(waiting) === 1
    if (this.blocks === "instant") {
      const run = (): void => this.makeBlock((each) => each === waiting)
      // No time passes, so a taker can be overtaken only by what was sent together with it.
      if (waiting.priority === priorities.taker) this.time.soon(run)
      else run()
    } else if (isFirst && this.blocks !== "manual") this.scheduleBlock(this.blocks)
  }

  private scheduleBlock(millis: number): void {
    this.time.after(millis, () => {
      // Priority holds across blocks: no taker runs while a cancel waits, however late that came.
      const hasTaker = this.mempool.some(({ isDue, priority }) => isDue && priority === priorities.taker)
      const runs = ({ isDue, priority }: Waiting): boolean => isDue || (hasTaker && priority === priorities.cancel)
      const due = new Set(this.mempool.filter(runs))
      for (const each of this.mempool) each.isDue = true
      if (due.size < this.mempool.length) this.scheduleBlock(millis)
      this.makeBlock((each) => due.has(each))
    })
  }

  /** Runs the chosen actions of those that wait, by default all. */
  makeBlock(isChosen: (waiting: Waiting) => boolean = () => true): void {
    const pending = this.mempool.filter(isChosen).sort((a, b) => a.priority - b.priority)
    this.mempool = this.mempool.filter((each) => !isChosen(each))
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
    runTwaps(venue)
    const result = change()
    this.settleMarkets()
    const tradesBefore = block.trades.length
    liquidate(venue)
    if (block.trades.length > tradesBefore) this.settleMarkets()
    block.wallets = Array.from(block.users, (user) => venue.wallet(user))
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
    const time = Math.min(
      ...venue.cancelTimes.values(),
      ...Array.from(venue.twaps.values(), nextSliceTime),
      ...(hasPositions(venue) ? [venue.nextFundingTime] : []),
    )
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
