/** An action in, the body of `POST /exchange` out. */
import * as Effect from "effect/Effect"
import type { TypedData, TypedDataSigner } from "../../../crypto/Secret.js"
import type { SigningError } from "../../../errors/keys.js"
import type { JsonObject } from "../../../schema/Json.js"
import type { Action, OwnerAction } from "./actions.js"
import { type Envelope, hashAction } from "./hash.js"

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
  const sign = (typedData: TypedData, body: Omit<Signed, "signature">): Effect.Effect<Signed, SigningError> =>
    Effect.map(signer.signTypedData(typedData), (hex) => ({
      ...body,
      signature: { r: hex.slice(0, 66), s: `0x${hex.slice(66, 130)}`, v: Number.parseInt(hex.slice(130), 16) },
    }))

  if (isOwnerAction(action)) {
    const { nonce } = envelope
    const hyperliquidChain = network === "mainnet" ? "Mainnet" : "Testnet"
    const message = { signatureChainId: arbitrum, hyperliquidChain, ...action, nonce }
    const domain = { ...agentDomain, name: "HyperliquidSignTransaction", chainId: Number(message.signatureChainId) }
    return sign({ ...ownerStructs[action.type], domain, message }, { action: message, nonce })
  }
  const isMasters = action.type === "createSubAccount" || action.type === "subAccountTransfer"
  const around = isMasters ? { ...envelope, vaultAddress: undefined } : envelope
  const message = { source: network === "mainnet" ? "a" : "b", connectionId: hashAction(action, around) }
  return sign({ ...agent, domain: agentDomain, message }, { action, ...around })
}
