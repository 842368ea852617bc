import type { Json } from "../../../schema/codec/Json.js"
import { ChainError } from "../contract.js"
import { ONE, print, printTimestamp } from "../perps/fixed.js"
import { firstOf } from "../perps/perpsWire.js"
import * as Read from "../perps/read.js"
import { notFound, refuse } from "../perps/refusals.js"
import { accountStorage, queryAccount } from "./accounts.js"
import { contracts, owner, usdc } from "./addresses.js"
import { balanceOf } from "./bank.js"
import { printBlockInfo } from "./block.js"
import type { Chain } from "./chain.js"
import type { Code, ContractInfo, State } from "./chainState.js"
import { anyJson, base64, count, denom, hash, notModelled, page, unmodelled } from "./chainWire.js"
import { contractError, printError, queryContext } from "./events.js"
import { queryFactory } from "./factory.js"
import { queryGateway } from "./gateway.js"

/** A query that has been read, and can be asked of the chain again and again. It throws `ChainError`. */
export type Query = (chain: Chain) => Json

const contractAt = (state: State, address: string): ContractInfo =>
  state.contracts.get(address) ?? notFound("ContractInfo", address)

const queryOracle = ({ state, tip }: Chain, msg: Json): Json => {
  const prices = new Map([[usdc, ONE], ...state.prices])
  const printPrice = (price: bigint): Json => ({
    humanized_price: print(price),
    market_session: "regular",
    timestamp: printTimestamp(tip.now),
  })
  return Read.oneOf<Json>({
    price: Read.struct((fields) => {
      const name = fields.required("denom", denom)
      return printPrice(prices.get(name) ?? notFound("PriceSource", name))
    }),
    prices: Read.struct((fields) => page(prices, fields, denom, printPrice)),
    ...unmodelled("price_source", "price_sources", "trusted_signers"),
  })(msg, "QueryMsg")
}

const askContract = (chain: Chain, contract: string, msg: Json): Json => {
  const { state, tip } = chain
  if (contract === contracts.perps) return state.perps.query(queryContext(state, tip, contract), msg)
  if (contract === contracts.accountFactory) return queryFactory(state, msg)
  if (contract === contracts.gateway) return queryGateway(state, msg)
  if (contract === contracts.oracle) return queryOracle(chain, msg)
  const account = state.accounts.get(contract) ?? notModelled(`query on ${contractAt(state, contract).label}`)
  return queryAccount(state, contract, account, msg)
}

/** Asks a contract, and words its refusal as the chain does. */
export const querySmart = (chain: Chain, contract: string, msg: Json): Json => {
  contractAt(chain.state, contract)
  try {
    return askContract(chain, contract, msg)
  } catch (error) {
    throw error instanceof ChainError ? new ChainError(contractError(contract, "query", error.message)) : error
  }
}

const storageOf = (state: State, contract: string): Array<[Buffer, Buffer]> => {
  const { label } = contractAt(state, contract)
  return accountStorage(state, contract, state.accounts.get(contract) ?? notModelled(`raw storage of ${label}`))
}

const bytes: Read.Reader<Buffer> = (json, path) => Buffer.from(base64()(json, path), "base64")

const printCode = (state: State, { code, since }: Code, codeHash: string): Json => {
  const usage = [...state.contracts.view.values()].filter((info) => info.code_hash === codeHash).length
  return { code, status: usage > 0 ? { in_use: { usage } } : { orphaned: { since: printTimestamp(since) } } }
}

const config: Query = ({ state }) => ({
  owner,
  bank: contracts.bank,
  gas_token: usdc,
  gas_fee_rate: print(state.genesis.gasFeeRate),
  gas_exemptions: [contracts.accountFactory, contracts.oracle],
  cronjobs: { [contracts.perps]: "60" },
  permissions: { upload: "everybody", instantiate: { somebodies: [contracts.accountFactory] } },
  max_orphan_age: "604800",
})

const appConfig: Query = ({ state: { genesis } }) => {
  const { accountFactory, gateway, ism, mailbox, va, oracle, perps, warp } = contracts
  return {
    addresses: { account_factory: accountFactory, gateway, hyperlane: { ism, mailbox, va }, oracle, perps, warp },
    minimum_deposit: genesis.minimumDeposit === 0n ? {} : { [usdc]: `${genesis.minimumDeposit}` },
  }
}

/** Reads a page's bounds at once, so that a malformed one is refused with the request. */
const paged = <K extends string | number, V>(
  fields: Read.Fields,
  readKey: Read.Reader<K>,
  entries: (state: State) => Iterable<readonly [K, V]>,
  printValue: (value: V, key: K, state: State) => Json,
): Query => {
  page([], fields, readKey, anyValue)
  return ({ state }) => page(entries(state), fields, readKey, (value, key) => printValue(value, key, state))
}

const anyValue = (): Json => null

const variants: Readonly<Record<string, (fields: Read.Fields) => Query>> = {
  status: () => (chain) => ({
    chain_id: chain.state.genesis.chainId,
    last_finalized_block: printBlockInfo(chain.present),
  }),
  config: () => config,
  app_config: () => appConfig,
  next_upgrade: () => () => null,
  past_upgrades: (fields) => paged(fields, count, () => [], anyValue),
  balance: (fields) => {
    const [address, name] = [fields.required("address", Read.address), fields.required("denom", denom)]
    return ({ state }) => ({ denom: name, amount: `${balanceOf(state, address, name)}` })
  },
  balances: (fields) => {
    const address = fields.required("address", Read.address)
    return paged(fields, denom, (state) => state.balances.get(address) ?? [], String)
  },
  supply: (fields) => {
    const name = fields.required("denom", denom)
    return ({ state }) => ({ denom: name, amount: `${state.supplies.get(name) ?? 0n}` })
  },
  supplies: (fields) => paged(fields, denom, (state) => state.supplies.view, String),
  code: (fields) => {
    const codeHash = fields.required("hash", hash)
    return ({ state }) => printCode(state, state.codes.get(codeHash) ?? notFound("Code", codeHash), codeHash)
  },
  codes: (fields) =>
    paged(
      fields,
      hash,
      (state) => state.codes.view,
      (code, codeHash, state) => printCode(state, code, codeHash),
    ),
  contract: (fields) => {
    const address = fields.required("address", Read.address)
    return ({ state }) => contractAt(state, address)
  },
  contracts: (fields) =>
    paged(
      fields,
      Read.address,
      (state) => state.contracts.view,
      (info) => info,
    ),
  wasm_raw: (fields) => {
    const [contract, wanted] = [fields.required("contract", Read.address), fields.required("key", bytes)]
    return ({ state }) =>
      storageOf(state, contract)
        .find(([key]) => key.equals(wanted))?.[1]
        .toString("base64") ?? null
  },
  wasm_scan: (fields) => {
    const contract = fields.required("contract", Read.address)
    const [min, max] = [fields.optional("min", bytes), fields.optional("max", bytes)]
    const isInRange = (key: Buffer) => (!min || key.compare(min) >= 0) && (!max || key.compare(max) < 0)
    return ({ state }) => {
      const entries = storageOf(state, contract).filter(([key]) => isInRange(key))
      return Object.fromEntries(firstOf(entries, fields).map((entry) => entry.map((part) => part.toString("base64"))))
    }
  },
  wasm_smart: (fields) => {
    const [contract, msg] = [fields.required("contract", Read.address), fields.required("msg", anyJson)]
    return (chain) => querySmart(chain, contract, msg)
  },
}

const singles: Readonly<Record<string, Read.Reader<Query>>> = Object.fromEntries(
  Object.entries(variants).map(([name, read]) => [
    name,
    Read.struct((fields): Query => {
      const query = read(fields)
      return (chain) => ({ [name]: query(chain) })
    }),
  ]),
)

const multiMember = Read.oneOf<Query>({ ...singles, multi: () => () => refuse("multi query can't be nested") })

const resultOf = (query: Query, chain: Chain): Json => {
  try {
    return { Ok: query(chain) }
  } catch (error) {
    if (error instanceof ChainError) return { Err: printError(error.message) }
    throw error
  }
}

/** Reads a `queryApp` request. */
export const readQuery: Read.Reader<Query> = Read.oneOf<Query>({
  ...singles,
  multi: (json, path) => {
    const queries = Read.array(multiMember)(json, path)
    return (chain) => ({ multi: queries.map((query) => resultOf(query, chain)) })
  },
})
