import { isArray, isObject, type Json, type JsonObject } from "../../../schema/codec/Json.js"
import type { Block, IncludedTx } from "../chain/block.js"
import { type ContractEvent, errorIn, type Step, statusOf } from "../chain/events.js"

/** One node of an event tree, taken out of it. */
export interface FlatEvent {
  readonly blockHeight: number
  /** Counts through the block. */
  readonly eventIdx: number
  /** Counts through its transaction or run of cron. */
  readonly unitEventIdx: number
  /** 0 for cron, 1 for a transaction. */
  readonly transactionType: 0 | 1
  readonly transactionIdx: number
  readonly messageIdx: number | null
  readonly type: string
  readonly fields: JsonObject
  /** Set if the event is a contract's own. */
  readonly contractEvent: ContractEvent | undefined
  readonly eventStatus: "ok" | "failed" | "nested_failed"
  readonly commitmentStatus: "committed" | "failed"
}

type Place = Pick<FlatEvent, "transactionType" | "transactionIdx" | "messageIdx" | "commitmentStatus">

/** A block's events, depth first. As on the node, cron's are numbered first although it runs last. */
export const flatten = (block: Block): Array<FlatEvent> => {
  const flat: Array<FlatEvent> = []
  let unitStart = 0

  const visit = (step: Step, place: Place): void => {
    const add = (type: string, fields: JsonObject, contractEvent?: ContractEvent): void => {
      flat.push({
        blockHeight: block.height,
        eventIdx: flat.length,
        unitEventIdx: flat.length - unitStart,
        type,
        fields,
        contractEvent,
        eventStatus: statusOf(step),
        ...place,
      })
    }
    add(step.kind, step.fields)
    for (const event of step.events) add("contract_event", event, event)
    for (const child of step.children) visit(child, place)
  }

  const visitStage = (steps: ReadonlyArray<Step>, transactionType: 0 | 1, transactionIdx: number, areMsgs = false) => {
    const commitmentStatus = errorIn(steps) === undefined ? "committed" : "failed"
    for (const [index, step] of steps.entries()) {
      visit(step, { transactionType, transactionIdx, messageIdx: areMsgs ? index : null, commitmentStatus })
    }
  }

  const visitTx = ({ outcome }: IncludedTx, index: number): void => {
    visitStage([outcome.withhold], 1, index)
    visitStage(outcome.authenticate === undefined ? [] : [outcome.authenticate], 1, index)
    visitStage(outcome.msgs ?? [], 1, index, true)
  }

  for (const [index, cron] of block.crons.entries()) {
    unitStart = flat.length
    visitStage([cron], 0, index)
  }
  for (const [index, tx] of block.txs.entries()) {
    unitStart = flat.length
    visitTx(tx, index)
  }
  return flat
}

/** An event's payload, wrapped by its type. */
export const dataOf = ({ type, fields }: FlatEvent): JsonObject => ({ [type]: fields })

const textsIn = (json: Json | undefined): Array<string> => {
  if (typeof json === "string") return [json]
  if (isArray(json)) return json.flatMap(textsIn)
  return isObject(json) ? Object.entries(json).flatMap(([key, value]) => [key, ...textsIn(value)]) : []
}

const filedTypes = new Set(["configure", "transfer", "upload", "instantiate", "execute", "migrate", "contract_event"])

/** Each address that the node files an event under, once. Events of other types name addresses, but get none. */
export const addressesIn = ({ type, fields }: FlatEvent): Array<string> =>
  filedTypes.has(type)
    ? [...new Set(textsIn(fields).filter((text) => text.length === 42 && /^0x[0-9a-f]{40}$/.test(text)))]
    : []
