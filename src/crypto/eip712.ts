/** The typed data that the chain rebuilds for an Ethereum key, and its hash: https://eips.ethereum.org/EIPS/eip-712 */
import { keccak_256 } from "@noble/hashes/sha3.js"
import { hexToBytes } from "@noble/hashes/utils.js"
import type { Payload, SignDoc } from "../schema/Tx.js"
import { canonicalJson } from "./canonicalJson.js"
import { hashParts, hashText } from "./scratchHash.js"

type Field = { readonly name: string; readonly type: string }
type Value = string | number | ReadonlyArray<string> | Struct
type Struct = { readonly [name: string]: Value }
type Types = Readonly<Record<string, ReadonlyArray<Field>>>

/** The argument of `eth_signTypedData_v4`. */
export type TypedData = {
  readonly types: Types
  readonly primaryType: "Message"
  readonly domain: { readonly name: string; readonly chainId: number; readonly verifyingContract: `0x${string}` }
  readonly message: Struct
}

const fields = (types: Readonly<Record<string, string>>, present?: Struct): ReadonlyArray<Field> =>
  Object.entries(types)
    .filter(([name]) => present === undefined || name in present)
    .map(([name, type]) => ({ name, type }))

const withDomain = (types: Types): Types => ({
  EIP712Domain: fields({ name: "string", chainId: "uint256", verifyingContract: "address" }),
  ...types,
})

const typedData = (name: string, contract: string, types: Types, message: Struct): TypedData => ({
  types,
  primaryType: "Message",
  // Every Dango network uses Ethereum mainnet's number here. Its own chain id is in the message.
  domain: { name, chainId: 1, verifyingContract: `0x${contract.slice(2)}` },
  message,
})

const txTypes = (extra: Readonly<Record<string, string>>): Types =>
  withDomain({
    Message: fields({ sender: "address", data: "Metadata", gas_limit: "uint32", messages: "string[]" }),
    Metadata: fields({ user_index: "uint32", chain_id: "string", nonce: "uint32", ...extra }),
  })

const lastingTx = txTypes({})
const expiringTx = txTypes({ expiry: "string" })

/** Its `types` are shared, so copy it for anyone else's code. */
export const txTypedData = ({ sender, gas_limit, messages, data }: SignDoc): TypedData => {
  const { user_index, chain_id, nonce, expiry } = data
  const metadata = { user_index, chain_id, nonce, ...(expiry === undefined ? {} : { expiry }) }
  const message = { sender, data: metadata, gas_limit, messages: messages.map(canonicalJson) }
  return typedData("dango", sender, expiry === undefined ? lastingTx : expiringTx, message)
}

const arbitrary = (types: Readonly<Record<string, string>>, message: Struct): TypedData =>
  typedData("DangoArbitraryMessage", `0x${"0".repeat(40)}`, withDomain({ Message: fields(types, message) }), message)

export const payloadTypedData = (payload: Payload): TypedData => {
  if ("session" in payload) {
    return arbitrary({ chain_id: "string", expire_at: "string", session_key: "string" }, payload.session)
  }
  if ("registration" in payload) {
    return arbitrary(
      { chain_id: "string", key: "string", key_hash: "string", referrer: "uint32", seed: "uint32" },
      { ...payload.registration, key: canonicalJson(payload.registration.key) },
    )
  }
  return arbitrary({ message: "string" }, { message: canonicalJson(payload.message) })
}

const wordLength = 32

const keccakOf = (text: string): Uint8Array => hashText(keccak_256, text)

const hashWords = (words: ReadonlyArray<Uint8Array>): Uint8Array => hashParts(keccak_256, words)

const isStruct = (value: Value | undefined): value is Struct => typeof value === "object" && !Array.isArray(value)

const encodeAtom = ({ name, type }: Field, value: Value | undefined): Uint8Array => {
  if (type === "string" && typeof value === "string") return keccakOf(value)
  if (type === "address" && typeof value === "string" && /^0x[0-9a-f]{40}$/i.test(value)) {
    return hexToBytes(value.slice(2).padStart(2 * wordLength, "0"))
  }
  // The one uint256, the domain's chain id, fits in 32 bits too.
  if (type.startsWith("uint") && typeof value === "number" && value === value >>> 0) {
    const word = new Uint8Array(wordLength)
    word.set([value >>> 24, value >>> 16, value >>> 8, value], wordLength - 4)
    return word
  }
  if (type === "string[]" && Array.isArray(value)) return hashWords(value.map(keccakOf))
  throw new RangeError(`${name} does not fit the EIP-712 type ${type}`)
}

// No Dango document has more than one nested type, so there are none to sort.
const encodeType = (types: Types, struct: string): string => {
  const members = types[struct] ?? []
  const nested = members.filter(({ type }) => type in types).map(({ type }) => encodeType(types, type))
  return `${struct}(${members.map(({ name, type }) => `${type} ${name}`).join(",")})${nested.join("")}`
}

/** Gives the digest that is signed. Throws a `RangeError` for a value that does not fit its type. */
export type HashTypedData = (typedData: TypedData) => Uint8Array

/** A hasher that keeps the hashes of the types and the domain that it saw last, which one signer seldom changes. */
export const makeTypedDataHasher = (): HashTypedData => {
  let last: { types: Types; typeHashes: Map<string, Uint8Array>; domain?: string; separator?: Uint8Array } | undefined

  return ({ types, primaryType, domain, message }) => {
    if (last?.types !== types) last = { types, typeHashes: new Map() }
    const { typeHashes } = last

    const hashStruct = (struct: string, values: Struct): Uint8Array => {
      const typeHash = typeHashes.get(struct) ?? keccakOf(encodeType(types, struct))
      typeHashes.set(struct, typeHash)
      const words = (types[struct] ?? []).map((field) => {
        const value = values[field.name]
        return field.type in types && isStruct(value) ? hashStruct(field.type, value) : encodeAtom(field, value)
      })
      return hashWords([typeHash, ...words])
    }

    const domainText = `${domain.chainId} ${domain.verifyingContract} ${domain.name}`
    if (last.separator === undefined || last.domain !== domainText) {
      last.separator = hashStruct("EIP712Domain", domain)
      last.domain = domainText
    }
    return hashWords([Uint8Array.of(0x19, 0x01), last.separator, hashStruct(primaryType, message)])
  }
}

/** The digest of one document. */
export const hashTypedData: HashTypedData = (typedData) => makeTypedDataHasher()(typedData)
