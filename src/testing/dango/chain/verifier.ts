import { createPublicKey, type KeyObject, verify } from "node:crypto"
import { p256 } from "@noble/curves/nist.js"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { keccak_256 } from "@noble/hashes/sha3.js"
import * as Either from "effect/Either"
import { RecentMap } from "../../../internal/recentMap.js"
import { parseJson } from "../../../schema/codec/parseJson.js"
import * as Read from "../perps/read.js"
import { malformed, refuse } from "../perps/refusals.js"
import { canonical, sha256 } from "./canonical.js"
import { text } from "./chainWire.js"
import type { Key, Signature } from "./credentials.js"
import type { Document } from "./documents.js"

// What stands before a compressed point in a DER SubjectPublicKeyInfo (RFC 5480).
const spkiPrefixes = {
  secp256k1: "3036301006072a8648ce3d020106052b8104000a032200",
  secp256r1: "3039301306072a8648ce3d020106082a8648ce3d030107032200",
}

const curves = { secp256k1, secp256r1: p256 }

const bytes = (base64: string): Buffer => Buffer.from(base64, "base64")

const unauthentic = (): never => refuse("signature is unauthentic")

const checkRecovered = (address: string, digest: Uint8Array, sig: Buffer): void => {
  const v = sig.readUInt8(64)
  if (![0, 1, 27, 28].includes(v)) refuse(`invalid recovery id ${v}`)
  const point = Either.try(() =>
    secp256k1.Signature.fromBytes(sig.subarray(0, 64))
      .addRecoveryBit(v % 27)
      .recoverPublicKey(digest)
      .toBytes(false),
  ).pipe(Either.getOrElse(unauthentic))
  const recovered = Buffer.from(keccak_256(point.subarray(1))).toString("hex", 12)
  if (`0x${recovered}` !== address) refuse(`recovered Ethereum address does not match: ${address} != ${recovered}`)
}

const readChallenge = Read.struct((fields) => {
  fields.required("type", text)
  fields.required("origin", text)
  return fields.required("challenge", text)
})

const checkChallenge = (clientData: Buffer, digest: Buffer): void => {
  const json = Either.getOrElse(parseJson(clientData.toString()), ({ message }) => malformed("ClientData", message))
  const challenge = readChallenge(json, "ClientData")
  const expected = digest.toString("base64url")
  if (challenge !== expected) refuse(`incorrect challenge: expecting ${expected}, got ${challenge}`)
}

/** Checks signatures. It remembers the good ones, so a block does not repeat the mempool's work. */
export class Verifier {
  private readonly authentic = new RecentMap<string, true>(20_000)
  private readonly publicKeys = new RecentMap<string, KeyObject>(1_000)

  /** Throws `ChainError` unless `key` signed `document`. */
  verify(key: Key, signature: Signature, document: Document): void {
    if (key.scheme !== signature.scheme) refuse("key and credential types don't match!")
    const signed = canonical(document.json)
    const memo = sha256(JSON.stringify([key, signature, signed])).toString("base64")
    if (this.authentic.get(memo)) return

    if (signature.scheme === "secp256r1") {
      const clientData = bytes(signature.clientData)
      checkChallenge(clientData, sha256(signed))
      const assertion = Buffer.concat([bytes(signature.authenticatorData), sha256(clientData)])
      this.checkEcdsa("secp256r1", key.value, assertion, signature.sig)
    } else if (signature.scheme === "secp256k1") {
      this.checkEcdsa("secp256k1", key.value, Buffer.from(signed), signature.sig)
    } else {
      checkRecovered(key.value, document.eip712Hash(), bytes(signature.sig))
    }
    this.authentic.set(memo, true)
  }

  private checkEcdsa(curve: keyof typeof spkiPrefixes, point: string, message: Buffer, sig: string): void {
    const withOpenSsl = (): boolean => {
      const der = () => Buffer.concat([Buffer.from(spkiPrefixes[curve], "hex"), bytes(point)])
      const key = this.publicKeys.get(curve + point) ?? createPublicKey({ key: der(), format: "der", type: "spki" })
      this.publicKeys.set(curve + point, key)
      return verify("sha256", message, { key, dsaEncoding: "ieee-p1363" }, bytes(sig))
    }
    const withNoble = (): boolean => curves[curve].verify(bytes(sig), message, bytes(point), { lowS: false })
    // `node:crypto` is the faster and shares no code with our signer, but it throws where it lacks the curve, as on
    // Bun. Both refuse bytes that are not a point of the curve.
    const isAuthentic = Either.orElse(Either.try(withOpenSsl), () => Either.try(withNoble))
    if (!Either.getOrElse(isAuthentic, () => false)) unauthentic()
  }
}
