/** The hash of any typed data: https://eips.ethereum.org/EIPS/eip-712 */
import { keccak_256 } from "@noble/hashes/sha3.js"
import { hexToBytes } from "@noble/hashes/utils.js"
import * as Predicate from "effect/Predicate"
import { RecentMap } from "../internal/recentMap.js"
import { hashParts, hashText } from "./scratchHash.js"

export type Field = { readonly name: string; readonly type: string }
export type Types = Readonly<Record<string, ReadonlyArray<Field>>>

/** EIP-712 typed data, in the shape that viem and `eth_signTypedData_v4` take. */
export type TypedData = {
  /** With no `EIP712Domain` among them, that type is the fields that `domain` has. */
  readonly types: Types
  readonly primaryType: string
  readonly domain: {
    readonly name?: string | undefined
    readonly version?: string | undefined
    readonly chainId?: number | bigint | undefined
    readonly verifyingContract?: string | undefined
    readonly salt?: string | undefined
  }
  /** Integers are safe numbers, bigints or digits, and bytes are `0x` hex. A field that its type lacks is not signed. */
  readonly message: Readonly<Record<string, unknown>>
}

const domainFields = [
  { name: "name", type: "string" },
  { name: "version", type: "string" },
  { name: "chainId", type: "uint256" },
  { name: "verifyingContract", type: "address" },
  { name: "salt", type: "bytes32" },
] as const

const domainType = ({ types, domain }: TypedData): ReadonlyArray<Field> => {
  if (types.EIP712Domain !== undefined) return types.EIP712Domain
  const stray = Object.keys(domain).find((key) => !domainFields.some(({ name }) => name === key))
  if (stray !== undefined) throw new RangeError(`${stray} is not a field of an EIP-712 domain`)
  return domainFields.filter(({ name }) => domain[name] !== undefined)
}

/** Spells out the domain's type, which a wallet would otherwise take to be empty. */
export const withDomainType = (typedData: TypedData): TypedData => ({
  ...typedData,
  types: { EIP712Domain: domainType(typedData), ...typedData.types },
})

const wordDigits = 64
const prefix = Uint8Array.of(0x19, 0x01)

const hashWords = (words: ReadonlyArray<Uint8Array>): Uint8Array => hashParts(keccak_256, words)

/** In two's complement. Most integers are small, so it stops once only zeros are left. */
const integerWord = (value: bigint): Uint8Array => {
  const word = new Uint8Array(wordDigits / 2)
  for (let rest = value, at = word.length - 1; rest !== 0n && at >= 0; rest >>= 8n) word[at--] = Number(rest & 255n)
  return word
}

const integerOf = (value: unknown): bigint | undefined => {
  if (typeof value === "number") return Number.isSafeInteger(value) ? BigInt(value) : undefined
  if (typeof value === "string") return /^(-?\d{1,78}|0x[\da-f]{1,64})$/i.test(value) ? BigInt(value) : undefined
  return typeof value === "bigint" ? value : undefined
}

/** The word for a value of a built-in type, if it fits. */
const encodeAtom = (type: string, value: unknown): Uint8Array | undefined => {
  if (type === "string") return typeof value === "string" ? hashText(keccak_256, value) : undefined
  if (type === "bool") return typeof value === "boolean" ? integerWord(BigInt(value)) : undefined
  const [, kind, width] = /^(u?int|bytes)([1-9]\d*)$/.exec(type) ?? []
  const size = Number(width)
  if (kind === "uint" || kind === "int") {
    const integer = size % 8 === 0 && size <= 256 ? integerOf(value) : undefined
    const wrap = kind === "uint" ? BigInt.asUintN : BigInt.asIntN
    return integer !== undefined && wrap(size, integer) === integer ? integerWord(integer) : undefined
  }
  if (typeof value !== "string" || !/^0x[\da-fA-F]*$/.test(value) || value.length % 2 !== 0) return undefined
  const digits = value.slice(2)
  if (type === "bytes") return keccak_256(hexToBytes(digits))
  if (type === "address") return digits.length === 40 ? hexToBytes(digits.padStart(wordDigits, "0")) : undefined
  return size <= 32 && digits.length === 2 * size ? hexToBytes(digits.padEnd(wordDigits, "0")) : undefined
}

const membersOf = (types: Types, struct: string): ReadonlyArray<Field> | undefined =>
  Object.hasOwn(types, struct) ? types[struct] : undefined

const signatureOf = (struct: string, members: ReadonlyArray<Field> = []): string => {
  let list = ""
  for (const { name, type } of members) list += `${list && ","}${type} ${name}`
  return `${struct}(${list})`
}

/** A struct's signature, then those of all the structs that it reaches, by name. */
const encodeType = (types: Types, struct: string): string => {
  const reached = [struct]
  for (const name of reached) {
    for (const { type } of types[name] ?? []) {
      const element = type.endsWith("]") ? type.slice(0, type.indexOf("[")) : type
      if (Object.hasOwn(types, element) && !reached.includes(element)) reached.push(element)
    }
  }
  return [struct, ...reached.slice(1).sort()].map((name) => signatureOf(name, types[name])).join("")
}

/** Gives the digest that is signed. Throws a `RangeError` for a value that does not fit its type. */
type HashTypedData = (typedData: TypedData) => Uint8Array

const keptHashes = 32

/**
 * A hasher that keeps the hashes of recent types and domains, which one signer seldom changes.
 * They are kept by content, so a caller may edit and reuse its objects.
 */
export const makeTypedDataHasher = (): HashTypedData => {
  const hashes = new RecentMap<string, Uint8Array>(keptHashes)

  const kept = (key: string, compute: () => Uint8Array): Uint8Array => {
    const known = hashes.get(key)
    if (known !== undefined) return known
    const hash = compute()
    hashes.set(key, hash)
    return hash
  }

  const encode = (types: Types, { name, type }: Field, value: unknown): Uint8Array => {
    const members = membersOf(types, type)
    if (members !== undefined && Predicate.isRecord(value)) {
      const signature = encodeType(types, type)
      const typeHash = kept(signature, () => hashText(keccak_256, signature))
      return hashWords([typeHash, ...members.map((field) => encode(types, field, value[field.name]))])
    }
    if (Array.isArray(value)) {
      const [, element, length] = /^(.+)\[(\d*)\]$/.exec(type) ?? []
      if (element !== undefined && (length === "" || Number(length) === value.length)) {
        return hashWords(Array.from(value, (item: unknown) => encode(types, { name, type: element }, item)))
      }
    }
    const word = encodeAtom(type, value)
    if (word === undefined) throw new RangeError(`${name} does not fit the EIP-712 type ${type}`)
    return word
  }

  return (typedData) => {
    const { types, primaryType, domain, message } = typedData
    const fields = domainType(typedData)
    const values: TypedData["message"] = domain
    const separator = kept(fields.map(({ name, type }) => `${type} ${name} ${String(values[name])}`).join("\0"), () =>
      encode({ EIP712Domain: fields }, { name: "domain", type: "EIP712Domain" }, domain),
    )
    if (primaryType === "EIP712Domain") return hashWords([prefix, separator])
    return hashWords([prefix, separator, encode(types, { name: "message", type: primaryType }, message)])
  }
}

/** The digest of one document. */
export const hashTypedData: HashTypedData = (typedData) => makeTypedDataHasher()(typedData)
