import type { Json, JsonObject } from "../../../schema/Json.js"
import { contracts } from "../chain/addresses.js"
import { type Block, millisOf, perpsEventsOf, printBlock, printBlockInfo, printFullBlock } from "../chain/block.js"
import { type Query, querySmart, readQuery } from "../chain/queries.js"
import { count, text } from "../chain/wire.js"
import * as Read from "../perps/read.js"
import { malformed } from "../perps/refusals.js"
import { isoTime } from "../time.js"

/** What a `/ws` subscription asks for: something of each block, or a query that is run again and again. */
export type Channel = { readonly name: string } & (
  | {
      readonly kind: "blocks"
      readonly since: number | undefined
      /** How many blocks the node keeps for it. */
      readonly window: number
      /** Gives `undefined` for a block with nothing to send. */
      readonly view: (block: Block) => Json | undefined
    }
  | { readonly kind: "query"; readonly interval: number; readonly query: Query }
)

const filterFields = {
  eventTypes: "eventType",
  pairIds: "pairId",
  users: "user",
  orderIds: "orderId",
  clientOrderIds: "clientOrderId",
}

const printPerpsEvents = (block: Block): Array<JsonObject> =>
  perpsEventsOf(block).map(({ type, data }, idx) => {
    const { user = null, pair_id = null, order_id = null, client_order_id = null } = Read.object(data, type)
    return { idx, eventType: type, user, pairId: pair_id, orderId: order_id, clientOrderId: client_order_id, data }
  })

/** An absent filter matches everything, and an empty one nothing. */
const perpsEventsView = (fields: Read.Fields): ((block: Block) => Json | undefined) => {
  const filters = Object.entries(filterFields).flatMap(([filter, field]) => {
    const allowed = fields.optional(filter, Read.array(text))
    return allowed === undefined ? [] : [{ field, allowed: new Set<unknown>(allowed) }]
  })
  return (block) => {
    const events = printPerpsEvents(block).filter((event) =>
      filters.every(({ field, allowed }) => allowed.has(event[field])),
    )
    return events.length === 0 ? undefined : { blockHeight: block.height, createdAt: isoTime(millisOf(block)), events }
  }
}

const blockViews = new Map([
  ["blockInfo", printBlockInfo],
  ["block", printBlock],
  ["fullBlock", printFullBlock],
])

/** Each alias's query to the perps contract, and the fields without which its frame is malformed. */
const perpsAliases = new Map<string, readonly [query: string, required: Record<string, Read.Reader<unknown>>]>([
  ["perpsPairState", ["pair_state", { pair_id: Read.pairId }]],
  ["perpsUserState", ["user_state_extended", { user: Read.address }]],
  ["perpsOrdersByUser", ["orders_by_user", { user: Read.address }]],
  ["perpsLiquidityDepth", ["liquidity_depth", { pair_id: Read.pairId, bucket_size: Read.decimal }]],
])

/** Reads the `subscription` of a `subscribe` frame. */
export const readChannel: Read.Reader<Channel> = (json, path) => {
  const fields = new Read.Fields(Read.object(json, path), path)
  const name = fields.required("type", text)
  const view = name === "perpsEvents" ? perpsEventsView(fields) : blockViews.get(name)
  if (view !== undefined) {
    const window = name === "perpsEvents" ? 1_000 : 100
    return { name, kind: "blocks", since: fields.optional("since", count), window, view }
  }
  const interval = fields.defaulted("interval", count, 10)
  if (name === "query") return { name, kind: "query", interval, query: fields.required("query", readQuery) }
  const [query, required] = perpsAliases.get(name) ?? malformed(path, `unknown variant \`${name.slice(0, 80)}\``)
  for (const [field, read] of Object.entries(required)) fields.required(field, read)
  return { name, kind: "query", interval, query: (chain) => querySmart(chain, contracts.perps, { [query]: json }) }
}
