import { pbkdf2Async } from "@noble/hashes/pbkdf2.js"
import { sha256 } from "@noble/hashes/sha2.js"
import * as Effect from "effect/Effect"

const keyLength = 32

const inWebCrypto = async (password: Uint8Array, salt: Uint8Array, iterations: number): Promise<Uint8Array> => {
  const { subtle } = globalThis.crypto
  const material = await subtle.importKey("raw", Uint8Array.from(password), "PBKDF2", false, ["deriveBits"])
  const algorithm = { name: "PBKDF2", hash: "SHA-256", salt: Uint8Array.from(salt), iterations }
  return new Uint8Array(await subtle.deriveBits(algorithm, material, 8 * keyLength))
}

/**
 * PBKDF2-HMAC-SHA256 that leaves the event loop free. WebCrypto works on another thread. Where it is missing, as on
 * a plain http page, or refuses, JavaScript works in short slices.
 */
export const deriveKey = (password: Uint8Array, salt: Uint8Array, rounds: number): Effect.Effect<Uint8Array> =>
  Effect.orElse(
    Effect.tryPromise(() => inWebCrypto(password, salt, rounds)),
    () => Effect.promise(() => pbkdf2Async(sha256, password, salt, { c: rounds, dkLen: keyLength })),
  )
