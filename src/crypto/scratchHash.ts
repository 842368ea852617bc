/** Hashes short inputs from one array, since making a new one costs more than the hash. Keep keys out of it. */
import { sha256 } from "@noble/hashes/sha2.js"

type Hash = (bytes: Uint8Array) => Uint8Array

const encoder = new TextEncoder()
const scratch = new Uint8Array(16 * 1024)

/** The hash of a text's UTF-8 bytes. */
export const hashText = (hash: Hash, text: string): Uint8Array => {
  const { read, written } = encoder.encodeInto(text, scratch)
  return hash(read === text.length ? scratch.subarray(0, written) : encoder.encode(text))
}

/** The SHA-256 of a text's UTF-8 bytes. */
export const sha256OfText = (text: string): Uint8Array => hashText(sha256, text)

/** The hash of some arrays, end to end. */
export const hashParts = (hash: Hash, parts: ReadonlyArray<Uint8Array>): Uint8Array => {
  const total = parts.reduce((sum, part) => sum + part.length, 0)
  const bytes = total <= scratch.length ? scratch.subarray(0, total) : new Uint8Array(total)
  let at = 0
  for (const part of parts) {
    bytes.set(part, at)
    at += part.length
  }
  return hash(bytes)
}
