import { secp256k1 } from "@noble/curves/secp256k1.js"
import type { Key, Signature } from "../schema/Tx.js"
import { verifiedAssertion } from "./assertion.js"
import { canonicalDigest } from "./canonicalJson.js"
import { hashTypedData } from "./eip712.js"
import { attempt, recoverable } from "./foreignSignature.js"
import { checkedBase64, ethereumAddress, keyBytes } from "./publicKey.js"
import type { Signable } from "./signable.js"

const verifyOrThrow = (key: Key, signature: Signature, { json, typedData }: Signable): boolean => {
  if ("ethereum" in key && "eip712" in signature) {
    const isSigner = (publicKey: Uint8Array) => ethereumAddress(publicKey) === key.ethereum
    return recoverable(hashTypedData(typedData()), checkedBase64(signature.eip712.sig), isSigner) !== undefined
  }
  if ("secp256r1" in key && "passkey" in signature) {
    const assertion = {
      authenticatorData: checkedBase64(signature.passkey.authenticator_data),
      clientDataJSON: checkedBase64(signature.passkey.client_data),
      signature: checkedBase64(signature.passkey.sig),
    }
    return verifiedAssertion(keyBytes(key), canonicalDigest(json), assertion) !== undefined
  }
  if (!("secp256k1" in key && "secp256k1" in signature)) return false
  const options = { prehash: false, lowS: false }
  return secp256k1.verify(checkedBase64(signature.secp256k1), canonicalDigest(json), keyBytes(key), options)
}

/** Whether a key of any kind signed the document. */
export const verifySignature = (key: Key, signature: Signature, document: Signable): boolean =>
  attempt(() => verifyOrThrow(key, signature, document)) === true
