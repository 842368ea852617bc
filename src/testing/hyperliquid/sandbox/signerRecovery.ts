/** Who signed an action. The venue hashes its own rebuild: keys in order, defaults filled in, decimals trimmed. */

import { createRequire } from "node:module"
import { Encoder } from "@msgpack/msgpack"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { keccak_256 } from "@noble/hashes/sha3.js"
import * as Either from "effect/Either"
import { RecentMap } from "../../../internal/recentMap.js"
import { type Envelope, isUserAction, type L1Action, type UserAction, type WireOrder } from "./wireActions.js"
import { printSigned } from "./wireNumbers.js"

/** The encoder writes a wide `number` as a float, and only a `bigint` as a 64-bit integer. */
const int = <A>(value: number | A): number | bigint | A =>
  typeof value === "number" && (value >= 2 ** 32 || value < -(2 ** 31)) ? BigInt(value) : value

const ifTrue = (flag: boolean | undefined): true | undefined => flag || undefined

const kindOf = ({ t }: WireOrder): object => {
  if ("limit" in t) return { limit: { tif: t.limit.tif } }
  const { isMarket, triggerPx, tpsl } = t.trigger
  return { trigger: { isMarket, triggerPx: printSigned(triggerPx), tpsl } }
}

const orderOf = (order: WireOrder): object => {
  const { a, b, p, s, r = false, c } = order
  return { a: int(a), b, p: printSigned(p), s: printSigned(s), r, t: kindOf(order), c }
}

const fieldsOf = (action: L1Action): object => {
  switch (action.type) {
    case "order": {
      const { orders, grouping = "na", builder } = action
      return { orders: orders.map(orderOf), grouping, builder: builder && { b: builder.b, f: int(builder.f) } }
    }
    case "cancel":
      return { cancels: action.cancels.map(({ a, o }) => ({ a: int(a), o: int(o) })), f: ifTrue(action.f) }
    case "cancelByCloid":
      return { cancels: action.cancels.map(({ asset, cloid }) => ({ asset: int(asset), cloid })), f: ifTrue(action.f) }
    case "modify":
      return { oid: int(action.oid), order: orderOf(action.order), a: ifTrue(action.a) }
    case "batchModify": {
      const modifies = action.modifies.map(({ oid, order }) => ({ oid: int(oid), order: orderOf(order) }))
      return { modifies, a: ifTrue(action.a) }
    }
    case "scheduleCancel":
      return { time: int(action.time) }
    case "updateLeverage":
      return { asset: int(action.asset), isCross: action.isCross, leverage: int(action.leverage) }
    case "updateIsolatedMargin":
      return { asset: int(action.asset), isBuy: action.isBuy, ntli: int(action.ntli) }
    case "twapOrder": {
      const { a, b, s, r, m, t } = action.twap
      return { twap: { a: int(a), b, s: printSigned(s), r, m: int(m), t } }
    }
    case "twapCancel":
      return { a: int(action.a), t: int(action.t) }
    case "setReferrer":
      return { code: action.code }
    case "createSubAccount":
      return { name: action.name }
    case "subAccountTransfer":
      return { subAccountUser: action.subAccountUser, isDeposit: action.isDeposit, usd: int(action.usd) }
    case "noop":
      return {}
  }
}

/** Makes a function that gives the msgpack of an action's rebuild. */
const makePacker = (): ((action: L1Action) => Uint8Array) => {
  const encoder = new Encoder({ ignoreUndefined: true, useBigInt64: true })
  return (action) => encoder.encode({ type: action.type, ...fieldsOf(action) })
}

export type Network = "mainnet" | "testnet"

/** Gives the uncompressed public key behind 64 bytes of signature, or throws. */
type RecoverKey = (signature: Uint8Array, recovery: number, digest: Uint8Array) => Uint8Array

export const recoverInJs: RecoverKey = (signature, recovery, digest) =>
  secp256k1.Signature.fromBytes(signature).addRecoveryBit(recovery).recoverPublicKey(digest).toBytes(false)

/** libsecp256k1 if the optional `secp256k1` package is installed, since it is many times as fast. */
const fastestRecovery = (): RecoverKey =>
  Either.try((): RecoverKey => {
    const bindings: { ecdsaRecover(...args: [...Parameters<RecoverKey>, compressed: boolean]): Uint8Array } =
      createRequire(import.meta.url)("secp256k1/bindings")
    return (signature, recovery, digest) => bindings.ecdsaRecover(signature, recovery, digest, false)
  }).pipe(Either.getOrElse(() => recoverInJs))

const keccak = (...parts: ReadonlyArray<Uint8Array>): Uint8Array => keccak_256(Buffer.concat(parts))

const hashOf = (text: string): Uint8Array => keccak_256(Buffer.from(text))

/** A whole number, or `0x` hex, as this many big-endian bytes. */
const bytesOf = (value: number | string, length = 32): Buffer =>
  Buffer.from((typeof value === "string" ? value.slice(2) : value.toString(16)).padStart(length * 2, "0"), "hex")

const domainOf = (name: string, chainId: number | string): Uint8Array =>
  keccak(
    hashOf("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"),
    hashOf(name),
    hashOf("1"),
    bytesOf(chainId),
    bytesOf(0),
  )

const digestOf = (domain: Uint8Array, struct: Uint8Array): Uint8Array =>
  keccak(Uint8Array.of(0x19, 0x01), domain, struct)

/** An action's type name, and the members that stand between its chain and its nonce. */
const membersOf = (action: UserAction): readonly [name: string, members: string, ...values: Array<Uint8Array>] => {
  switch (action.type) {
    case "approveAgent":
      return [
        "ApproveAgent",
        "address agentAddress,string agentName",
        bytesOf(action.agentAddress),
        hashOf(action.agentName ?? ""),
      ]
    case "usdClassTransfer":
      return ["UsdClassTransfer", "string amount,bool toPerp", hashOf(action.amount), bytesOf(Number(action.toPerp))]
    case "userSetAbstraction":
      return ["UserSetAbstraction", "address user,string abstraction", bytesOf(action.user), hashOf(action.abstraction)]
    case "sendAsset": {
      const names = ["destination", "sourceDex", "destinationDex", "token", "amount", "fromSubAccount"] as const
      return ["SendAsset", names.map((name) => `string ${name}`).join(), ...names.map((name) => hashOf(action[name]))]
    }
    case "approveBuilderFee":
      return [
        "ApproveBuilderFee",
        "string maxFeeRate,address builder",
        hashOf(action.maxFeeRate),
        bytesOf(action.builder),
      ]
  }
}

const userDigest = (action: UserAction): Uint8Array => {
  const [name, members, ...values] = membersOf(action)
  const type = hashOf(`HyperliquidTransaction:${name}(string hyperliquidChain,${members},uint64 nonce)`)
  const struct = keccak(type, hashOf(action.hyperliquidChain), ...values, bytesOf(action.nonce))
  return digestOf(domainOf("HyperliquidSignTransaction", action.signatureChainId), struct)
}

/** Makes a function that gives an envelope's signer in lower case, or `undefined` if no key can be recovered. */
export const makeSignerOf = (
  network: Network,
  recoverKey: RecoverKey = fastestRecovery(),
): ((envelope: Envelope) => string | undefined) => {
  const pack = makePacker()
  const domain = domainOf("Exchange", 1337)
  const agentType = hashOf("Agent(string source,bytes32 connectionId)")
  const source = hashOf(network === "mainnet" ? "a" : "b")
  const addresses = new RecentMap<string, string>(1_000)

  const l1Digest = (action: L1Action, { nonce, vaultAddress, expiresAfter }: Envelope): Uint8Array => {
    const vault = vaultAddress === undefined ? [Uint8Array.of(0)] : [Uint8Array.of(1), bytesOf(vaultAddress, 20)]
    const expiry = expiresAfter === undefined ? [] : [Uint8Array.of(0), bytesOf(expiresAfter, 8)]
    return digestOf(domain, keccak(agentType, source, keccak(pack(action), bytesOf(nonce, 8), ...vault, ...expiry)))
  }

  const addressOf = (publicKey: Uint8Array): string => {
    const key = Buffer.from(publicKey).toString("base64")
    const address = addresses.get(key) ?? `0x${Buffer.from(keccak_256(publicKey.subarray(1))).toString("hex", 12)}`
    addresses.set(key, address)
    return address
  }

  return (envelope) => {
    const { action, signature } = envelope
    if (signature.v !== 27 && signature.v !== 28) return undefined
    const digest = isUserAction(action) ? userDigest(action) : l1Digest(action, envelope)
    const bytes = Buffer.concat([bytesOf(signature.r), bytesOf(signature.s)])
    return Either.getOrUndefined(Either.try(() => addressOf(recoverKey(bytes, signature.v - 27, digest))))
  }
}
