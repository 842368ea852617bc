/** What the chain, its oracle and its gateway answer with. */

import * as Schema from "effect/Schema"
import { Bytes } from "../codec/base64.js"
import { mapOf, type Named, named, omittable, openEnum, snakeStruct } from "../codec/combinators.js"
import { Json } from "../codec/Json.js"
import { FromText as Dec } from "../market/Decimal.js"
import { Address, Count, Denom, Hash, Seconds, Timestamp, Uint } from "./Scalar.js"

/** A block's height, time and hash. */
export const BlockInfo = Schema.Struct({ height: Count, timestamp: Timestamp, hash: Hash })
export type BlockInfo = Named<typeof BlockInfo.Type>

/** Which chain this is, and how far it has come. */
export const Status = snakeStruct({ chainId: Schema.String, lastFinalizedBlock: named<BlockInfo>()(BlockInfo) })
export type Status = Named<typeof Status.Type>

/** Whether the node is making blocks, and how far its indexer has come. */
export const Health = snakeStruct({
  isRunning: Schema.Boolean,
  block: omittable(named<BlockInfo>()(BlockInfo)),
  indexedBlockHeight: omittable(Count),
  chainId: omittable(Schema.String),
  gitCommit: omittable(Schema.String),
})
export type Health = Named<typeof Health.Type>

/** The contracts' addresses, and the deposit in base units that activates an account. */
export const AppConfig = snakeStruct({
  addresses: snakeStruct({
    accountFactory: Address,
    gateway: Address,
    oracle: Address,
    perps: Address,
    warp: omittable(Address),
    hyperlane: omittable(Schema.Struct({ ism: Address, mailbox: Address, va: Address })),
  }),
  minimumDeposit: mapOf(Uint),
})
export type AppConfig = Named<typeof AppConfig.Type>

/** The chain's own settings. Permissions stay in wire form. */
export const Config = snakeStruct({
  owner: Address,
  bank: Address,
  gasToken: Denom,
  gasFeeRate: Dec,
  gasExemptions: Schema.Array(Address),
  cronjobs: mapOf(Seconds),
  permissions: Schema.Struct({ upload: Json, instantiate: Json }),
  maxOrphanAge: Seconds,
})
export type Config = Named<typeof Config.Type>

/** A planned upgrade of the chain. */
export const Upgrade = snakeStruct({
  height: Count,
  cargoVersion: Schema.String,
  gitTag: omittable(Schema.String),
  url: omittable(Schema.String),
})
export type Upgrade = Named<typeof Upgrade.Type>

/** An amount of a token, in base units. */
export const Coin = Schema.Struct({ denom: Denom, amount: Uint })
export type Coin = Named<typeof Coin.Type>

/** Stored Wasm code. `status` says in wire form whether any contract uses it. */
export const Code = Schema.Struct({ code: Bytes, status: Json })
export type Code = Named<typeof Code.Type>

/** A contract's code, and who may migrate it. */
export const ContractInfo = snakeStruct({ codeHash: Hash, label: omittable(Schema.String), admin: omittable(Address) })
export type ContractInfo = Named<typeof ContractInfo.Type>

/** The oracle's price of one whole token, in USD. */
export const OraclePrice = snakeStruct({
  humanizedPrice: Dec,
  timestamp: Timestamp,
  marketSession: omittable(openEnum("regular", "other")),
})
export type OraclePrice = Named<typeof OraclePrice.Type>

/** The gateway's fee, in base units, for one token to one other chain. `remote` stays in wire form. */
export const WithdrawalFee = Schema.Struct({ denom: Denom, remote: Json, fee: Uint })
export type WithdrawalFee = Named<typeof WithdrawalFee.Type>

/** A withdrawal that the gateway holds in escrow until it is approved. */
export const WithdrawalRequest = snakeStruct({
  user: Address,
  remote: Json,
  recipient: Schema.String,
  coin: named<Coin>()(Coin),
  status: openEnum("pending", "frozen"),
  createdAt: Timestamp,
})
export type WithdrawalRequest = Named<typeof WithdrawalRequest.Type>
