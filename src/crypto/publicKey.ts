import { secp256k1 } from "@noble/curves/secp256k1.js"
import { keccak_256 } from "@noble/hashes/sha3.js"
import { bytesToHex, hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import { toBase64 } from "../schema/codec/base64.js"
import { Address, type Hash } from "../schema/dango/Scalar.js"
import type { Key } from "../schema/dango/Tx.js"
import { hashOf } from "./txHash.js"

/** A key with the hash that names it. */
export interface Identity {
  readonly key: Key
  readonly keyHash: Hash
}

/** The bytes of base64 text that a Schema has already checked. */
export const checkedBase64 = (text: string): Uint8Array => Either.getOrThrow(Encoding.decodeBase64(text))

/** A checked key's bytes: a compressed point, or the 20 bytes of an Ethereum address. */
export const keyBytes = (key: Key): Uint8Array =>
  "ethereum" in key
    ? hexToBytes(key.ethereum.slice(2))
    : checkedBase64("secp256k1" in key ? key.secp256k1 : key.secp256r1)

export const ethereumAddress = (publicKey: Uint8Array): Address => {
  const coordinates = secp256k1.Point.fromBytes(publicKey).toBytes(false).subarray(1)
  return Address.to.make(`0x${bytesToHex(keccak_256(coordinates).subarray(12))}`)
}

export const secp256k1Identity = (compressed: Uint8Array): Identity => ({
  key: { secp256k1: toBase64(compressed) },
  keyHash: hashOf(compressed),
})

/** The hash is of the address's text, `0x` included, not of its bytes. */
export const ethereumIdentity = (address: Address): Identity => ({
  key: { ethereum: address },
  keyHash: hashOf(utf8ToBytes(address)),
})
