import * as Iterable from "effect/Iterable"
import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import { jsonReply, type Reply } from "../../net/network.js"
import { contracts } from "../chain/addresses.js"
import { printCron, printFullBlock } from "../chain/block.js"
import { hash, isoTime, matching, text } from "../chain/chainWire.js"
import { printOutcome } from "../chain/transaction.js"
import { printTx } from "../chain/tx.js"
import { Activity, type UnitRow } from "../indexer/activity.js"
import { dataOf, type FlatEvent } from "../indexer/flatten.js"
import type { Indexer } from "../indexer/indexer.js"
import * as Read from "../perps/read.js"
import { refuse } from "../perps/refusals.js"
import { type Endpoint, failWith, fieldsOf, numberText } from "./routing.js"

const maxPageSize = 50

const eventType = matching(
  /^(configure|upgrade|transfer|upload|instantiate|execute|migrate|reply|authenticate|backrun|withhold|finalize|cron|guest|contract_event)$/,
  "an event type",
)

/** Rows with their positions, newest first, from just past a position. */
type Source<Row> = (after: number | undefined) => Iterable<readonly [number, Row]>

/** The archive's errors are JSON, but a missing block has no body at all. */
export const archiveError = (status: number, error: string): Reply =>
  status === 404 ? { status, headers: {}, body: "" } : jsonReply(status, { error })

const readCursor: Read.Reader<number> = (json) =>
  typeof json === "string" && /^[0-9a-f]{12}$/.test(json) ? Number.parseInt(json, 16) : refuse("invalid cursor")

const signedText = matching(/^-?\d{1,9}$/, "a whole number")

const commaList =
  (item: Read.Reader<string>): Read.Reader<Array<string>> =>
  (json, path) =>
    [...new Set(text(json, path).split(","))].map((each) => item(each.trim(), path))

/** One page of the union of some sources, which share no row. */
const page = <Row>(fields: Read.Fields, sources: ReadonlyArray<Source<Row>>, print: (row: Row) => Json): Json => {
  const first = Number(fields.optional("first", signedText) ?? -1)
  const size = first < 0 ? maxPageSize : Math.min(first, maxPageSize)
  const after = fields.optional("after", readCursor)
  const found = sources.flatMap((source) => [...Iterable.take(source(after), size + 1)]).sort(([a], [b]) => b - a)
  const items = found.slice(0, size)
  const endCursor = items.at(-1)?.[0].toString(16).padStart(12, "0") ?? null
  return { items: items.map(([, row]) => print(row)), pageInfo: { hasNextPage: found.length > size, endCursor } }
}

const printEvent = (event: FlatEvent): Json => ({
  blockHeight: event.blockHeight,
  category: event.transactionType === 0 ? "cron" : "transaction",
  categoryIndex: event.transactionIdx,
  eventIndex: event.unitEventIdx,
  type: event.type,
  contract: event.contractEvent?.contract ?? null,
  name: event.contractEvent?.type ?? null,
  data: dataOf(event),
})

const printUnitBody = (unit: UnitRow): JsonObject => {
  if (unit.kind === "cron") {
    const success = unit.cron.error === undefined
    return { hash: null, sender: null, success, tx: null, outcome: { cron: printCron(unit.cron) } }
  }
  const { hash, tx, outcome } = unit.included
  const success = outcome.error === undefined
  return { hash, sender: tx.sender, success, tx: printTx(tx), outcome: { transaction: printOutcome(outcome, "block") } }
}

/** The Archive API, under `/archive`. It trails the chain as the indexer does. */
export const archiveEndpoints = (indexer: Indexer): Array<Endpoint> => {
  const activity = new Activity(indexer)

  const blockAt = (height: number): Json =>
    printFullBlock(indexer.blocks.rows[height - 1]?.block ?? failWith(404, "block not found"))

  const printUnit = (unit: UnitRow): Json => ({
    blockHeight: unit.blockHeight,
    idx: unit.idx,
    kind: unit.kind,
    timestamp: isoTime(indexer.millisAt(unit.blockHeight)),
    ...printUnitBody(unit),
  })

  const withHash = (fields: Read.Fields): Json =>
    activity
      .catchUp()
      .units.select({ where: { hash: fields.required("hash", hash) } })
      .reverse()
      .map(printUnit)

  const involving = (fields: Read.Fields): Json => {
    const role = fields.optional("role", matching(/^(sender|participant)$/, "sender or participant")) ?? "involved"
    const kind = fields.optional("kind", matching(/^(transaction|cron)$/, "transaction or cron"))
    const where = { [role]: fields.required("address", Read.address), kind }
    return page(fields, [(after) => activity.catchUp().units.scan({ where }, { descending: true, after })], printUnit)
  }

  const eventPage = (fields: Read.Fields, filters: ReadonlyArray<Record<string, string | undefined>>): Json => {
    const { events } = activity.catchUp()
    const sources = filters.map(
      (where): Source<FlatEvent> =>
        (after) =>
          events.scan({ where }, { descending: true, after }),
    )
    return page(fields, sources, printEvent)
  }

  const events = (fields: Read.Fields): Json => {
    const [types, involved] = [fields.optional("type", commaList(eventType)), fields.optional("involved", Read.address)]
    if ((types ?? involved) === undefined) refuse("`/events` requires at least one of `type` or `involved`")
    return eventPage(fields, types?.map((type) => ({ type, involved })) ?? [{ involved }])
  }

  const contractEvents = (fields: Read.Fields, contract: string): Json => {
    const [names, involved] = [fields.optional("names", commaList(text)), fields.optional("user", Read.address)]
    return eventPage(fields, names?.map((name) => ({ contract, name, involved })) ?? [{ contract, involved }])
  }

  const endpoints: ReadonlyArray<readonly [string, Endpoint[1], (fields: Read.Fields) => Json]> = [
    ["up", "status", () => ({ status: "ok" })],
    ["blocks/latest", "blocks", () => blockAt(indexer.height)],
    ["blocks/{height}", "blocks", (fields) => blockAt(fields.required("height", numberText))],
    ["transactions/{hash}", "transactions", withHash],
    ["transactions/involving/{address}", "transactions", involving],
    ["events", "history", events],
    ["events/contract", "history", (fields) => contractEvents(fields, fields.required("contract", Read.address))],
    ["events/perps", "history", (fields) => contractEvents(fields, contracts.perps)],
  ]
  return endpoints.map(([path, route, answer]) => [`GET /archive/${path}`, route, (params) => answer(fieldsOf(params))])
}
