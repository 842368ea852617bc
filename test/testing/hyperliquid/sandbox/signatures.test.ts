import { readFileSync } from "node:fs"
import { describe, expect, it } from "@effect/vitest"
import { Schema } from "effect"
import { makeSignerOf, recoverInJs } from "../../../../src/testing/hyperliquid/sandbox/signerRecovery.js"
import { Envelope } from "../../../../src/testing/hyperliquid/sandbox/wireActions.js"

const { address, vectors } = JSON.parse(readFileSync("test/fixtures/hyperliquid-signing-vectors.json", "utf8"))

const signerOf = ({ network, action, nonce, signature, vaultAddress, expiresAfter }, recover) =>
  makeSignerOf(
    network,
    recover,
  )(
    Schema.decodeSync(Envelope)(
      { action, nonce, signature, vaultAddress, expiresAfter },
      { onExcessProperty: "error" },
    ),
  )

const reversed = (value) => {
  if (Array.isArray(value)) return value.map(reversed)
  if (typeof value !== "object" || value === null) return value
  return Object.fromEntries(
    Object.entries(value)
      .map(([key, item]) => [key, reversed(item)])
      .reverse(),
  )
}

describe("the signer of a vector", () => {
  it.each(vectors)("$name", (vector) => {
    expect(signerOf(vector)).toBe(address)
    expect(signerOf(vector, recoverInJs)).toBe(address)
    expect(signerOf({ ...vector, action: reversed(vector.action) })).toBe(address)
    const later = { ...vector, nonce: vector.nonce + 1 }
    if (vector.scheme !== "l1") later.action = { ...vector.action, nonce: later.nonce }
    expect(signerOf(later)).not.toBe(address)
  })

  it("is found through zero padding, left-out defaults and strange keys inside an order", () => {
    const [vector] = vectors
    const { r: _, ...order } = vector.action.orders[0]
    const action = { type: "order", orders: [{ ...order, p: "87412.00", s: "0.001250", c: null, note: 1 }] }
    expect(signerOf({ ...vector, action, vaultAddress: null })).toBe(address)
  })

  it("is not found for a bad v, or an r of zero", () => {
    const [vector] = vectors
    for (const change of [{ v: 0 }, { r: "0x0" }]) {
      const bad = { ...vector, signature: { ...vector.signature, ...change } }
      expect([signerOf(bad), signerOf(bad, recoverInJs)]).toEqual([undefined, undefined])
    }
  })
})
