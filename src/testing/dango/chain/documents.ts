import { keccak_256 } from "@noble/hashes/sha3.js"
import type { Json } from "../../../schema/codec/Json.js"
import { refuse } from "../perps/refusals.js"
import { canonical } from "./canonical.js"
import { type Key, type Metadata, printKey, type SessionInfo } from "./credentials.js"
import { gasOf } from "./gasLimit.js"
import { printMessage, type Tx } from "./tx.js"

/** Something that a key signs, in both of the forms that the schemes cover. */
export interface Document {
  readonly json: Json
  readonly eip712Hash: () => Uint8Array
}

/** A struct member: its type and name, and its 32-byte encoding. */
type Member = readonly [declaration: string, word: Uint8Array]

const keccak = (...parts: ReadonlyArray<Uint8Array>): Uint8Array => keccak_256(Buffer.concat(parts))
const word = (hex: string): Uint8Array => Buffer.from(hex.padStart(64, "0"), "hex")
const hashText = (text: string): Uint8Array => keccak(Buffer.from(text))

const string = (name: string, value: string): Member => [`string ${name}`, hashText(value)]
const address = (name: string, value: string): Member => [`address ${name}`, word(value.slice(2))]
const uint32 = (name: string, value: number): Member =>
  value < 2 ** 32 ? [`uint32 ${name}`, word(value.toString(16))] : refuse(`${name} does not fit in a uint32`)

const typeOf = (name: string, members: ReadonlyArray<Member>): string =>
  `${name}(${members.map(([declaration]) => declaration).join(",")})`

const hashStruct = (name: string, members: ReadonlyArray<Member>, innerTypes = ""): Uint8Array =>
  keccak(hashText(typeOf(name, members) + innerTypes), ...members.map(([, encoded]) => encoded))

// https://eips.ethereum.org/EIPS/eip-712
const typedHash = (name: string, contract: string, message: Uint8Array): Uint8Array => {
  const domain = [string("name", name), ["uint256 chainId", word("1")], address("verifyingContract", contract)] as const
  return keccak(Uint8Array.of(0x19, 0x01), hashStruct("EIP712Domain", domain), message)
}

const arbitraryHash = (members: ReadonlyArray<Member>): Uint8Array =>
  typedHash("DangoArbitraryMessage", "0x0", hashStruct("Message", members))

/** What the sender of a transaction signs. */
export const txDocument = (tx: Tx, data: Metadata): Document => {
  const messages = tx.msgs.map(printMessage)
  return {
    json: { sender: tx.sender, gas_limit: tx.gasLimit, messages, data },
    eip712Hash: () => {
      const metadata = [
        uint32("user_index", data.user_index),
        string("chain_id", data.chain_id),
        uint32("nonce", data.nonce),
        ...(data.expiry === undefined ? [] : [string("expiry", data.expiry)]),
      ]
      const members: ReadonlyArray<Member> = [
        address("sender", tx.sender),
        ["Metadata data", hashStruct("Metadata", metadata)],
        uint32("gas_limit", Number(gasOf(tx.gasLimit))),
        ["string[] messages", keccak_256(Buffer.concat(messages.map((message) => hashText(canonical(message)))))],
      ]
      return typedHash("dango", tx.sender, hashStruct("Message", members, typeOf("Metadata", metadata)))
    },
  }
}

/** What a user signs to let a session key act. */
export const sessionDocument = (info: SessionInfo): Document => ({
  json: info,
  eip712Hash: () =>
    arbitraryHash([
      string("chain_id", info.chain_id),
      string("expire_at", info.expire_at),
      string("session_key", info.session_key),
    ]),
})

/** A new user's key, and what fixes their address. */
export interface Registration {
  readonly key: Key
  readonly keyHash: string
  readonly seed: number
  readonly referrer?: number | undefined
}

/** What a new user signs. */
export const registrationDocument = (chainId: string, { key, keyHash, seed, referrer }: Registration): Document => ({
  json: { chain_id: chainId, key: printKey(key), key_hash: keyHash, seed, referrer },
  eip712Hash: () =>
    arbitraryHash([
      string("chain_id", chainId),
      string("key", canonical(printKey(key))),
      string("key_hash", keyHash),
      ...(referrer === undefined ? [] : [uint32("referrer", referrer)]),
      uint32("seed", seed),
    ]),
})
