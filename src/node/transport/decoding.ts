/** Undoes a reply's content codings (RFC 9110, section 8.4), as `fetch` does. */
import { Duplex, PassThrough, pipeline, type Transform } from "node:stream"
import * as zlib from "node:zlib"
import { constVoid } from "effect/Function"

/** Each layer holds a decoder's memory, so a longer list is left undecoded. */
const maxCodings = 5

// RFC 9110 wraps deflate in zlib's header, whose low bits are 8. Some servers send it bare.
const inflate = (): Duplex =>
  Duplex.from(async function* (source: AsyncIterable<Buffer>) {
    const chunks = source[Symbol.asyncIterator]()
    const { value: first } = await chunks.next()
    if (first === undefined) return
    const decoder = (first[0] & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw()
    decoder.write(first)
    yield* pipeline({ [Symbol.asyncIterator]: () => chunks }, decoder, constVoid)
  })

// Node has zstd from 22.15 on.
const { createZstdDecompress }: typeof zlib & { readonly createZstdDecompress?: () => Transform } = zlib

const decoders = new Map<string, (() => Duplex) | undefined>([
  ["gzip", zlib.createGunzip],
  ["x-gzip", zlib.createGunzip],
  ["deflate", inflate],
  ["br", zlib.createBrotliDecompress],
  ["zstd", createZstdDecompress],
])

/** A stream that decodes a body. There is none for a plain body, or for a coding that is not known. */
export const decoderFor = (contentEncoding: string): Duplex | undefined => {
  const codings = contentEncoding.toLowerCase().split(/[\s,]+/)
  const steps = codings.filter((name) => name !== "" && name !== "identity").map((name) => decoders.get(name))
  if (steps.length === 0 || steps.length > maxCodings || !steps.every((step) => step !== undefined)) return undefined
  const [writable, readable] = [new PassThrough(), new PassThrough()]
  // An error destroys every stream of the line, and so comes out of the last.
  pipeline([writable, ...steps.reverse().map((make) => make()), readable], constVoid)
  return Duplex.from({ writable, readable })
}
