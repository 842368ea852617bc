import { secp256k1 } from "@noble/curves/secp256k1.js"
import { keccak_256 } from "@noble/hashes/sha3.js"
import * as Either from "effect/Either"
import { InvalidInput } from "../../errors/InvalidInput.js"

/** Someone to fund. One who was named by an address has no public key, and only a throwaway has a private one. */
export interface Holder {
  readonly ethereumAddress: string
  readonly publicKey?: Uint8Array
  readonly privateKey?: string
}

const holderOfPoint = (publicKey: Uint8Array): Holder => {
  const hash = keccak_256(secp256k1.Point.fromBytes(publicKey).toBytes(false).subarray(1))
  return { ethereumAddress: `0x${Buffer.from(hash).toString("hex", 12)}`, publicKey }
}

/** The text is never echoed, since a private key may have been given by mistake. */
const holderOf = (text: string): Either.Either<Holder, InvalidInput> => {
  if (/^0x[0-9a-f]{40}$/i.test(text)) return Either.right({ ethereumAddress: text.toLowerCase() })
  const point = /^(0x)?[0-9a-f]{66}$/i.test(text) ? Buffer.from(text.slice(-66), "hex") : Buffer.from(text, "base64")
  const reason = "expected an Ethereum address, or a compressed secp256k1 public key (33 bytes) in hex or base64"
  return secp256k1.utils.isValidPublicKey(point, true)
    ? Either.right(holderOfPoint(point))
    : Either.left(new InvalidInput({ field: "--fund", reason }))
}

/** Those that `--fund` names, or else one with a throwaway key. */
export const holdersOf = (texts: ReadonlyArray<string>): Either.Either<ReadonlyArray<Holder>, InvalidInput> => {
  if (texts.length > 0) return Either.all(texts.map(holderOf))
  const { secretKey, publicKey } = secp256k1.keygen()
  return Either.right([{ ...holderOfPoint(publicKey), privateKey: Buffer.from(secretKey).toString("hex") }])
}
