/** Base64 by the runtime's own functions, which cost a bundle nothing. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { refine } from "./input.js"

export const toBase64 = (bytes: Uint8Array): string => {
  let binary = ""
  for (const byte of bytes) binary += String.fromCharCode(byte)
  return btoa(binary)
}

/** The padding is needed, so that most plain text is refused. Line breaks are allowed. */
export const fromBase64 = (text: string): Uint8Array | undefined =>
  text.replace(/\s/g, "").length % 4 === 0
    ? Either.getOrUndefined(Either.try(() => Uint8Array.from(atob(text), (char) => char.charCodeAt(0))))
    : undefined

export const Bytes: Schema.Schema<Uint8Array, string> = refine(Schema.String, Schema.Uint8ArrayFromSelf, {
  expected: "base64",
  decode: fromBase64,
  encode: toBase64,
})

/** Base64 that stays text, in its one standard spelling. */
export const base64Of = (length?: number, expected = `${length} bytes in base64`): Schema.Schema<string> =>
  refine(Schema.String, Schema.String, {
    expected,
    decode: (text) => {
      const bytes = fromBase64(text)
      return bytes !== undefined && bytes.length === (length ?? bytes.length) ? toBase64(bytes) : undefined
    },
    encode: (text) => text,
  })
