import { bytesToHex, randomBytes } from "@noble/hashes/utils.js"

const idBytes = 16
// One draw costs a fifth of a native signature, however many bytes it is for.
const idsPerDraw = 128

let unused: Uint8Array = new Uint8Array()

/** A random client order id. It is not from `Random`, which two clients may have seeded alike. */
export const freshId = (): string => {
  if (unused.length === 0) unused = randomBytes(idBytes * idsPerDraw)
  const id = bytesToHex(unused.subarray(0, idBytes))
  unused = unused.subarray(idBytes)
  return `0x${id}`
}
