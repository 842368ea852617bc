import { expect, it } from "@effect/vitest"
import { Schema } from "effect"
import { base64Of, fromBase64, toBase64 } from "../../../src/schema/codec/base64.js"

it("agrees with Node on every byte and each length of padding", () => {
  for (const length of [0, 1, 2, 3, 256]) {
    const bytes = Uint8Array.from({ length }, (_, at) => 255 - at)
    const text = Buffer.from(bytes).toString("base64")
    expect([toBase64(bytes), fromBase64(text)]).toEqual([text, bytes])
  }
})

it("takes line breaks, and refuses what is not padded base64", () => {
  expect(Schema.decodeSync(base64Of(4))("AQID\r\nBA==\n")).toBe("AQIDBA==")
  for (const text of ["salty", "AQ", "AQ=B", "AQ-_", "====", "ÿÿÿÿ"]) expect(fromBase64(text), text).toBeUndefined()
  expect(() => Schema.decodeSync(base64Of(33))("AQID")).toThrow("expected 33 bytes in base64")
})
