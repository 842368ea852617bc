/**
 * An action in, the body of `POST /exchange` out. The venue hashes its own rebuild of an action, so keys must be built in
 * the order given here, with no trailing zero in a decimal and no capital in an address. Any other form recovers a
 * key of no account.
 */

import { Encoder } from "@msgpack/msgpack"
import { keccak_256 } from "@noble/hashes/sha3.js"
import { bytesToHex, hexToBytes } from "@noble/hashes/utils.js"
import * as Effect from "effect/Effect"
import type { TypedData, TypedDataSigner } from "../../crypto/Secret.js"
import { hashParts } from "../../crypto/scratchHash.js"
import type { SigningError } from "../../errors/keys.js"
import { isArray, isObject, type Json, type JsonObject } from "../../schema/codec/Json.js"

export type WireOrder = {
  /** The asset. */
  readonly a: number
  /** Whether it buys. */
  readonly b: boolean
  readonly p: string
  readonly s: string
  /** Whether it only reduces. */
  readonly r: boolean
  readonly t:
    | { readonly limit: { readonly tif: "Gtc" | "Ioc" | "Alo" } }
    | { readonly trigger: { readonly isMarket: boolean; readonly triggerPx: string; readonly tpsl: "tp" | "sl" } }
  /** The client order id. */
  readonly c: string
}

export type Grouping = "na" | "normalTpsl" | "positionTpsl"

/** A builder's address, and its fee in tenths of a basis point. */
export type WireBuilder = { readonly b: string; readonly f: number }

/** What an agent may sign too. It can name a vault, and expire. */
export type TradingAction =
  | {
      readonly type: "order"
      readonly orders: ReadonlyArray<WireOrder>
      readonly grouping: Grouping
      readonly builder: WireBuilder | undefined
    }
  | {
      readonly type: "batchModify"
      readonly modifies: ReadonlyArray<{ readonly oid: number | string; readonly order: WireOrder }>
      /** Places the new order even if the old one is gone. */
      readonly a: true | undefined
    }
  | {
      readonly type: "cancel"
      readonly cancels: ReadonlyArray<{ readonly a: number; readonly o: number }>
      /** Fast: it runs a block sooner. The venue refuses that for a trigger order. */
      readonly f?: true | undefined
    }
  | {
      readonly type: "cancelByCloid"
      readonly cancels: ReadonlyArray<{ readonly asset: number; readonly cloid: string }>
      readonly f?: true | undefined
    }
  | { readonly type: "scheduleCancel"; readonly time: number | undefined }
  | { readonly type: "updateLeverage"; readonly asset: number; readonly isCross: boolean; readonly leverage: number }
  | { readonly type: "updateIsolatedMargin"; readonly asset: number; readonly isBuy: true; readonly ntli: number }
  | {
      readonly type: "twapOrder"
      readonly twap: Pick<WireOrder, "a" | "b" | "s" | "r"> & { readonly m: number; readonly t: boolean }
    }
  | { readonly type: "twapCancel"; readonly a: number; readonly t: number }
  | { readonly type: "noop" }

/** What is signed like a trading action, but is the master account's own and so names no vault. */
export type SubAccountAction =
  | { readonly type: "createSubAccount"; readonly name: string }
  | {
      readonly type: "subAccountTransfer"
      readonly subAccountUser: string
      readonly isDeposit: boolean
      readonly usd: number
    }

/** What only the account's own key may sign, as readable typed data. It cannot expire. */
export type OwnerAction =
  | { readonly type: "approveAgent"; readonly agentAddress: string; readonly agentName: string }
  | { readonly type: "approveBuilderFee"; readonly maxFeeRate: string; readonly builder: string }
  | { readonly type: "usdClassTransfer"; readonly amount: string; readonly toPerp: boolean }
  | { readonly type: "userSetAbstraction"; readonly user: string; readonly abstraction: string }
  | {
      readonly type: "sendAsset"
      readonly destination: string
      /** The main dex is `""`, and the spot balances are `"spot"`. */
      readonly sourceDex: string
      readonly destinationDex: string
      /** Its name, a colon and its id. */
      readonly token: string
      readonly amount: string
      /** Empty for the signer's own account. */
      readonly fromSubAccount: string
    }

/** A caller's own action, signed as an agent may sign. */
export type RawAction = { readonly type: "raw"; readonly body: JsonObject }

/** A few actions repeat the nonce of their envelope. */
export const bodyOf = (action: Action, nonce: number): JsonObject =>
  action.type !== "raw" ? action : "nonce" in action.body ? { ...action.body, nonce } : action.body

export type Action = RawAction | TradingAction | SubAccountAction | OwnerAction

const encoder = /* @__PURE__ */ new Encoder({ useBigInt64: true, ignoreUndefined: true })

/** The encoder writes a number past 32 bits as a float, and a bigint always in 64. The venue wants the shortest integer. */
const withWideIntegers = (json: Json | undefined): unknown => {
  if (typeof json === "number") return json >= 2 ** 32 || json < -(2 ** 31) ? BigInt(json) : json
  if (isArray(json)) return json.map(withWideIntegers)
  if (!isObject(json)) return json
  const copy: Record<string, unknown> = {}
  for (const key in json) copy[key] = withWideIntegers(json[key])
  return copy
}

const uint64Hex = (value: number): string => BigInt(value).toString(16).padStart(16, "0")

/** What is hashed beside the action. Times are the venue's, in milliseconds. */
export type Envelope = {
  readonly nonce: number
  readonly vaultAddress?: string | undefined
  readonly expiresAfter?: number | undefined
}

export const hashAction = (action: Json, { nonce, vaultAddress, expiresAfter }: Envelope): string => {
  const vault = vaultAddress === undefined ? "00" : `01${vaultAddress.slice(2)}`
  const expiry = expiresAfter === undefined ? "" : `00${uint64Hex(expiresAfter)}`
  const parts = [encoder.encodeSharedRef(withWideIntegers(action)), hexToBytes(uint64Hex(nonce) + vault + expiry)]
  return `0x${bytesToHex(hashParts(keccak_256, parts))}`
}

/** Which of Hyperliquid's two networks a signature is good on. */
export type NetworkName = "mainnet" | "testnet"

export type Signed = Envelope & {
  readonly action: JsonObject
  readonly signature: { readonly r: string; readonly s: string; readonly v: number }
}

export const zeroAddress = "0x0000000000000000000000000000000000000000"

const struct = (name: string, fields: Readonly<Record<string, string>>): Pick<TypedData, "types" | "primaryType"> => ({
  types: { [name]: Object.entries(fields).map(([name, type]) => ({ name, type })) },
  primaryType: name,
})

const agent = struct("Agent", { source: "string", connectionId: "bytes32" })
const agentDomain = { name: "Exchange", version: "1", chainId: 1337, verifyingContract: zeroAddress }

const ownerStruct = (name: string, fields: Readonly<Record<string, string>>): ReturnType<typeof struct> =>
  struct(`HyperliquidTransaction:${name}`, { hyperliquidChain: "string", ...fields, nonce: "uint64" })

const ownerStructs = {
  approveAgent: ownerStruct("ApproveAgent", { agentAddress: "address", agentName: "string" }),
  approveBuilderFee: ownerStruct("ApproveBuilderFee", { maxFeeRate: "string", builder: "address" }),
  usdClassTransfer: ownerStruct("UsdClassTransfer", { amount: "string", toPerp: "bool" }),
  userSetAbstraction: ownerStruct("UserSetAbstraction", { user: "address", abstraction: "string" }),
  sendAsset: ownerStruct("SendAsset", {
    destination: "string",
    sourceDex: "string",
    destinationDex: "string",
    token: "string",
    amount: "string",
    fromSubAccount: "string",
  }),
}

export const isOwnerAction = (action: Action): action is OwnerAction => action.type in ownerStructs

// The venue takes any chain here. Arbitrum is the one that its users' wallets have.
const arbitrum = "0xa4b1"

export const signAction = (
  signer: TypedDataSigner,
  network: NetworkName,
  action: Action,
  envelope: Envelope,
): Effect.Effect<Signed, SigningError> => {
  const sign = (typedData: TypedData, body: JsonObject, around: Envelope): Effect.Effect<Signed, SigningError> =>
    Effect.map(signer.signTypedData(typedData), (hex) => ({
      action: body,
      ...around,
      signature: { r: hex.slice(0, 66), s: `0x${hex.slice(66, 130)}`, v: Number.parseInt(hex.slice(130), 16) },
    }))

  if (isOwnerAction(action)) {
    const { nonce } = envelope
    const hyperliquidChain = network === "mainnet" ? "Mainnet" : "Testnet"
    const message = { signatureChainId: arbitrum, hyperliquidChain, ...action, nonce }
    const domain = { ...agentDomain, name: "HyperliquidSignTransaction", chainId: Number(message.signatureChainId) }
    return sign({ ...ownerStructs[action.type], domain, message }, message, { nonce })
  }
  const body = bodyOf(action, envelope.nonce)
  const isMasters = /subAccount/i.test(String(body.type))
  const around = isMasters ? { ...envelope, vaultAddress: undefined } : envelope
  const message = { source: network === "mainnet" ? "a" : "b", connectionId: hashAction(body, around) }
  return sign({ domain: agentDomain, message, ...agent }, body, around)
}
