/** The browser's prompt. A password manager's extension answers it with plain objects, so no class is asked for. */
import { p256 } from "@noble/curves/nist.js"
import { bytesToHex, hexToBytes } from "@noble/hashes/utils.js"
import * as Effect from "effect/Effect"
import * as Encoding from "effect/Encoding"
import * as Predicate from "effect/Predicate"
import { SigningError } from "../errors/keys.js"
import type { SignedData } from "./assertion.js"
import { foreignError } from "./foreignError.js"
import { attempt, compressPublicKey, foreignBytes } from "./foreignSignature.js"

type Response = Readonly<Record<string, unknown>>

export const failure = (message: string): SigningError => new SigningError({ reason: "Failed", message })

/** Gives the credential's id, in base64url, and its response. Interrupting the Effect closes the prompt. */
export const prompt = (
  ask: (credentials: CredentialsContainer, signal: AbortSignal) => Promise<unknown>,
): Effect.Effect<{ readonly id: string; readonly response: Response }, SigningError> =>
  Effect.tryPromise({
    try: async (signal) => {
      const credentials = globalThis.navigator?.credentials
      if (credentials === undefined) throw failure("Passkeys need a browser, on an https page or on localhost")
      const credential = await ask(credentials, signal)
      const { id, rawId, response }: Response = Predicate.isRecord(credential) ? credential : {}
      const name = typeof id === "string" ? id : Encoding.encodeBase64Url(foreignBytes(rawId) ?? "")
      if (name === "" || !Predicate.isRecord(response)) throw failure("The browser gave no passkey")
      return { id: name.replace(/=+$/, "").replaceAll("+", "-").replaceAll("/", "_"), response }
    },
    catch: foreignError("passkey"),
  })

// The x and y of a COSE key, in the canonical CBOR that authenticators must write (RFC 9053, section 7.1.1).
const coseCoordinates = /215820([\da-f]{64})225820([\da-f]{64})/

/** A new credential's compressed public key. An extension may lack `getPublicKey`, but not the attestation. */
export const publicKeyOf = (response: Response): Uint8Array | undefined => {
  const { getPublicKey, attestationObject } = response
  const info = foreignBytes(typeof getPublicKey === "function" ? attempt(() => getPublicKey.call(response)) : undefined)
  const [, x = "", y = ""] = coseCoordinates.exec(bytesToHex(foreignBytes(attestationObject) ?? new Uint8Array())) ?? []
  return (info && compressPublicKey(p256, info)) ?? compressPublicKey(p256, hexToBytes(`04${x}${y}`))
}

export const signedDataOf = (response: Response): SignedData | undefined => {
  const authenticatorData = foreignBytes(response.authenticatorData)
  const clientDataJSON = foreignBytes(response.clientDataJSON)
  const signature = foreignBytes(response.signature)
  return authenticatorData && clientDataJSON && signature && { authenticatorData, clientDataJSON, signature }
}
