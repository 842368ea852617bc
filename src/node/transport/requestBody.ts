import { Readable } from "node:stream"
import { RequestError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"

/** A request's body as undici takes it, with the headers that go with it. */
export interface Payload {
  readonly headers: Readonly<Record<string, string>>
  readonly body: string | Uint8Array | Readable | null
}

const readable = (source: ReadableStream<Uint8Array>): Readable => {
  const reader = source.getReader()
  return new Readable({
    read() {
      reader.read().then(
        ({ done, value }) => this.push(done ? null : value),
        (error) => this.destroy(error),
      )
    },
    destroy(error, done) {
      const finish = (): void => done(error)
      reader.cancel().then(finish, finish)
    },
  })
}

// undici does not know Node's own `FormData`, so `Response` encodes it, and all else that `fetch` takes.
const encoded = ({ headers }: HttpClientRequest, source: BodyInit): Payload => {
  const response = new Response(source)
  const type = response.headers.get("content-type")
  return {
    headers: type === null ? headers : { "content-type": type, ...headers },
    body: response.body && readable(response.body),
  }
}

const raw = (request: HttpClientRequest, body: unknown): Payload => {
  const { headers } = request
  if (body === undefined || body === null) return { headers, body: null }
  if (typeof body === "string" || body instanceof Readable) return { headers, body }
  if (body instanceof ArrayBuffer) return { headers, body: new Uint8Array(body) }
  if (ArrayBuffer.isView(body)) return { headers, body: new Uint8Array(body.buffer, body.byteOffset, body.byteLength) }
  if (body instanceof Blob || body instanceof URLSearchParams || body instanceof FormData) return encoded(request, body)
  if (body instanceof ReadableStream) return encoded(request, body)
  throw new TypeError("A raw body must be text, bytes, a Blob, a form or a stream")
}

export const payloadOf = (request: HttpClientRequest): Effect.Effect<Payload, RequestError> => {
  const { headers, body } = request
  switch (body._tag) {
    case "Empty":
      return Effect.succeed({ headers, body: null })
    case "Uint8Array":
      return Effect.succeed({ headers, body: body.body })
    case "Stream":
      return Effect.map(Stream.toReadableStreamEffect(body.stream), (source) => ({ headers, body: readable(source) }))
    default:
      return Effect.try({
        try: () => raw(request, body._tag === "Raw" ? body.body : body.formData),
        catch: (cause) => new RequestError({ request, reason: "Encode", cause }),
      })
  }
}
