import * as Either from "effect/Either"
import * as Record from "effect/Record"
import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import { parseJson } from "../../../schema/codec/parseJson.js"
import type { Request } from "../../net/network.js"
import { contracts } from "../chain/addresses.js"
import { type Block, millisOf, printBlock, printBlockInfo, printBlockOutcome, printFullBlock } from "../chain/block.js"
import type { Chain } from "../chain/chain.js"
import { querySmart, readQuery } from "../chain/chainQueries.js"
import { readTx, readUnsignedTx, type Tx, txHash } from "../chain/tx.js"
import { ChainError } from "../contract.js"
import type { Node } from "../node.js"
import * as Read from "../perps/read.js"
import { refuse } from "../perps/refusals.js"
import { type Endpoint, failWith, fieldsOf, numberText } from "./routing.js"

const maxRestBodyBytes = 2 * 1024 * 1024
const maxRange = 20
const runningMillis = 30_000

const bodyOf = ({ body, bodyBytes, headers }: Request): Json => {
  if (bodyBytes > maxRestBodyBytes) failWith(413, `the body is larger than ${maxRestBodyBytes} bytes`)
  if (!/json/.test(String(headers["content-type"]))) refuse("Content type error")
  return Either.getOrElse(parseJson(body), ({ message }) => refuse(`the body ${message}`))
}

/** A URL's text as a contract's fields: a `limit` is a number, and an `include_` flag a boolean. */
const typed = (params: JsonObject): JsonObject =>
  Object.fromEntries(
    Read.members(params).map(([name, text]) => {
      if (name === "limit") return [name, numberText(text, name)]
      return [name, name.startsWith("include_") && (text === "true" || text === "false") ? text === "true" : text]
    }),
  )

const broadcast = (chain: Chain, tx: Tx): Json => {
  // Text that the node cannot print is the caller's fault. Any later refusal is the consensus node's.
  txHash(tx)
  try {
    return chain.broadcast(tx)
  } catch (error) {
    if (error instanceof ChainError) failWith(500, error.message)
    throw error
  }
}

const perpsEndpoints = (chain: Chain): Array<Endpoint> => {
  const read = (path: string, name: string, missing?: string): Endpoint => [
    `GET /perps/${path}`,
    "query",
    (params) => querySmart(chain, contracts.perps, { [name]: typed(params) }) ?? failWith(404, `${missing} not found`),
  ]
  return [
    read("param", "param"),
    read("state", "state"),
    read("pair-param", "pair_param", "pair"),
    read("pair-params", "pair_params"),
    read("pair-state", "pair_state", "pair"),
    read("pair-states", "pair_states"),
    read("liquidity-depth", "liquidity_depth"),
    read("user-state", "user_state_extended"),
    read("order/by-user", "orders_by_user"),
    read("order/by-client-order-id", "order_by_client_order_id", "order"),
    read("order/{order_id}", "order", "order"),
  ]
}

const accountEndpoints = (chain: Chain): Array<Endpoint> => {
  const read = (path: string, answer: (address: string, params: JsonObject) => Json): Endpoint => [
    `GET /account/{address}${path}`,
    "query",
    (params) => answer(fieldsOf(params).required("address", Read.address), params),
  ]
  const account = (address: string): Json => querySmart(chain, contracts.accountFactory, { account: { address } })
  return [
    read("", account),
    read("/user", (address) => {
      const index = Read.object(account(address), "Account").owner
      return querySmart(chain, contracts.accountFactory, { user: { index } })
    }),
    read("/seen-nonces", (address) => querySmart(chain, address, { seen_nonces: {} })),
    read("/session-seen-nonces", (address, params) => querySmart(chain, address, { session_seen_nonces: params })),
    read("/balances", (_, params) => {
      const answer = readQuery({ balances: typed(params) }, "Query")(chain)
      return Read.object(answer, "QueryResponse").balances ?? null
    }),
  ]
}

const blockEndpoints = (chain: Chain): Array<Endpoint> => {
  const blockAt = (height: number): Block => chain.blocks[height - 1] ?? failWith(404, `block not found: ${height}`)
  const range = (params: JsonObject): Json => {
    const [from, to] = [fieldsOf(params).required("from", numberText), fieldsOf(params).required("to", numberText)]
    if (from > to) refuse(`invalid range: from (${from}) must be <= to (${to})`)
    return from === 0 ? [] : chain.blocks.slice(from - 1, Math.min(to, from + maxRange - 1)).map(printFullBlock)
  }
  const forms = { info: printBlock, result: printBlockOutcome, full: printFullBlock }
  return [
    ["GET /block/full/range", "blocks", range],
    ...Record.toEntries(forms).flatMap(
      ([name, print]): Array<Endpoint> => [
        [`GET /block/${name}`, "blocks", () => print(blockAt(chain.tip.height))],
        [
          `GET /block/${name}/{height}`,
          "blocks",
          (params) => print(blockAt(fieldsOf(params).required("height", numberText))),
        ],
      ],
    ),
  ]
}

/** The node's own REST routes. */
export const liveEndpoints = ({ chain, indexer, time }: Node): Array<Endpoint> => [
  ["POST /broadcast", "broadcast", (_, request) => broadcast(chain, readTx(bodyOf(request), "Tx"))],
  ["POST /simulate", "simulate", (_, request) => chain.simulate(readUnsignedTx(bodyOf(request), "UnsignedTx"))],
  ["POST /query", "query", (_, request) => readQuery(bodyOf(request), "Query")(chain)],
  [
    "GET /up",
    "status",
    () => ({
      block: printBlockInfo(chain.present),
      is_running: time.millis() - millisOf(chain.present) < runningMillis,
      git_commit: "sandbox",
      indexed_block_height: indexer.height,
      chain_id: chain.state.genesis.chainId,
      hostname: "sandbox",
    }),
  ],
  ...perpsEndpoints(chain),
  ...accountEndpoints(chain),
  ...blockEndpoints(chain),
]
