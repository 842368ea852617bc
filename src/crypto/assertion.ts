/** A WebAuthn assertion, checked as the chain checks it: https://www.w3.org/TR/webauthn-3/#sctn-verifying-assertion */
import { p256 } from "@noble/curves/nist.js"
import { sha256 } from "@noble/hashes/sha2.js"
import { concatBytes } from "@noble/hashes/utils.js"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import { isObject } from "../schema/Json.js"
import { parseJson } from "../schema/parseJson.js"
import { attempt, readSignature } from "./foreignSignature.js"

export interface SignedData {
  readonly authenticatorData: Uint8Array
  readonly clientDataJSON: Uint8Array
  readonly signature: Uint8Array
}

/** The assertion's r‖s, if the key made it over this challenge. */
export const verifiedAssertion = (
  publicKey: Uint8Array,
  challenge: Uint8Array,
  { authenticatorData, clientDataJSON, signature }: SignedData,
): Uint8Array | undefined => {
  const clientData = Either.getOrUndefined(parseJson(new TextDecoder().decode(clientDataJSON)))
  if (!isObject(clientData) || clientData.type !== "webauthn.get") return undefined
  if (clientData.challenge !== Encoding.encodeBase64Url(challenge)) return undefined
  const signed = concatBytes(authenticatorData, sha256(clientDataJSON))
  return readSignature(p256, signature)
    .map((reading) => reading.toBytes("compact"))
    .find((raw) => attempt(() => p256.verify(raw, signed, publicKey)))
}
