/** The typed data that the chain rebuilds for an Ethereum key, and its hash: https://eips.ethereum.org/EIPS/eip-712 */
import { keccak_256 } from "@noble/hashes/sha3.js"
import { concatBytes, hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js"
import type { Payload, SignDoc } from "../schema/Tx.js"
import { canonicalJson } from "./canonicalJson.js"

type Field = { readonly name: string; readonly type: string }
type Value = string | number | ReadonlyArray<string> | Struct
type Struct = { readonly [name: string]: Value }

/** The argument of `eth_signTypedData_v4`. */
export type TypedData = {
  readonly types: Readonly<Record<string, ReadonlyArray<Field>>>
  readonly primaryType: "Message"
  readonly domain: { readonly name: string; readonly chainId: number; readonly verifyingContract: `0x${string}` }
  readonly message: Struct
}

const fields = (types: Readonly<Record<string, string>>, present?: Struct): ReadonlyArray<Field> =>
  Object.entries(types)
    .filter(([name]) => present === undefined || name in present)
    .map(([name, type]) => ({ name, type }))

const typedData = (name: string, contract: string, types: TypedData["types"], message: Struct): TypedData => ({
  types: { EIP712Domain: fields({ name: "string", chainId: "uint256", verifyingContract: "address" }), ...types },
  primaryType: "Message",
  // Every Dango network uses Ethereum mainnet's number here. Its own chain id is in the message.
  domain: { name, chainId: 1, verifyingContract: `0x${contract.slice(2)}` },
  message,
})

export const txTypedData = ({ sender, gas_limit, messages, data }: SignDoc): TypedData => {
  const { user_index, chain_id, nonce, expiry } = data
  const metadata = { user_index, chain_id, nonce, ...(expiry === undefined ? {} : { expiry }) }
  const types = {
    Message: fields({ sender: "address", data: "Metadata", gas_limit: "uint32", messages: "string[]" }),
    Metadata: fields({ user_index: "uint32", chain_id: "string", nonce: "uint32", expiry: "string" }, metadata),
  }
  return typedData("dango", sender, types, { sender, data: metadata, gas_limit, messages: messages.map(canonicalJson) })
}

const arbitrary = (types: Readonly<Record<string, string>>, message: Struct): TypedData =>
  typedData("DangoArbitraryMessage", `0x${"0".repeat(40)}`, { Message: fields(types, message) }, message)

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

const hashText = (text: string): Uint8Array => keccak_256(utf8ToBytes(text))

const hashWords = (words: ReadonlyArray<Uint8Array>): Uint8Array => {
  const hash = keccak_256.create()
  for (const word of words) hash.update(word)
  return hash.digest()
}

const encodeField = (types: TypedData["types"], { name, type }: Field, value: Value | undefined): Uint8Array => {
  if (type === "string" && typeof value === "string") return hashText(value)
  if (type === "address" && typeof value === "string" && /^0x[0-9a-f]{40}$/i.test(value)) {
    return hexToBytes(value.slice(2).padStart(2 * wordLength, "0"))
  }
  // The one uint256, the domain's chain id, fits in 32 bits too.
  if (type.startsWith("uint") && typeof value === "number" && value === value >>> 0) {
    const word = new Uint8Array(wordLength)
    new DataView(word.buffer).setUint32(wordLength - 4, value)
    return word
  }
  if (type === "string[]" && Array.isArray(value)) return hashWords(value.map(hashText))
  if (type in types && isStruct(value)) return hashStruct(types, type, value)
  throw new RangeError(`${name} does not fit the EIP-712 type ${type}`)
}

const isStruct = (value: Value | undefined): value is Struct => typeof value === "object" && !Array.isArray(value)

// No Dango document has more than one nested type, so there are none to sort.
const encodeType = (types: TypedData["types"], struct: string): string => {
  const members = types[struct] ?? []
  const nested = members.filter(({ type }) => type in types).map(({ type }) => encodeType(types, type))
  return `${struct}(${members.map(({ name, type }) => `${type} ${name}`).join(",")})${nested.join("")}`
}

const hashStruct = (types: TypedData["types"], struct: string, value: Struct): Uint8Array =>
  hashWords([
    hashText(encodeType(types, struct)),
    ...(types[struct] ?? []).map((field) => encodeField(types, field, value[field.name])),
  ])

/** The digest that is signed. Throws a `RangeError` for a value that does not fit its type. */
export const hashTypedData = ({ types, primaryType, domain, message }: TypedData): Uint8Array =>
  keccak_256(
    concatBytes(
      Uint8Array.of(0x19, 0x01),
      hashStruct(types, "EIP712Domain", domain),
      hashStruct(types, primaryType, message),
    ),
  )
