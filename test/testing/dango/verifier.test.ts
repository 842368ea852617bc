import crypto from "node:crypto"
import { syncBuiltinESMExports } from "node:module"
import { expect, it } from "@effect/vitest"
import { onTestFinished, vi } from "vitest"
import { Verifier } from "../../../src/testing/dango/chain/verifier.js"
import { vectors } from "../../crypto/vectors.js"

it("checks a signature where node:crypto lacks the curve, as on Bun", () => {
  const createPublicKey = vi.spyOn(crypto, "createPublicKey").mockImplementation(() => {
    throw new Error("unknown group")
  })
  syncBuiltinESMExports()
  onTestFinished(() => {
    createPublicKey.mockRestore()
    syncBuiltinESMExports()
  })
  const [{ canonical_json, secp256k1: sig }, other] = vectors.transactions
  const key = { scheme: "secp256k1", value: vectors.keys.secp256k1.key.secp256k1 }
  const verify = (text) => () => new Verifier().verify(key, { scheme: "secp256k1", sig }, { json: JSON.parse(text) })
  expect(verify(canonical_json)).not.toThrow()
  expect(verify(other.canonical_json)).toThrow("signature is unauthentic")
  expect(createPublicKey).toHaveBeenCalled()
})
