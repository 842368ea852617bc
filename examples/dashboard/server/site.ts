/** The page's files, and the few things that only a sandbox can do for it. */
import { readFile } from "node:fs/promises"
import type { IncomingMessage } from "node:http"
import { text } from "node:stream/consumers"
import { fileURLToPath } from "node:url"
import { Effect, Schema } from "effect"
import type { Scalar } from "effect-dango"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { build } from "esbuild"
import { Account, DangoKey, Urls } from "../shared.js"

interface Reply {
  readonly status: number
  readonly headers?: Readonly<Record<string, string>>
  readonly body?: string
}

export type Handler = (request: IncomingMessage) => Effect.Effect<Reply>

/** In USD. */
const margin = "10000"

const pathOf = (name: string): string => fileURLToPath(new URL(`../page/${name}`, import.meta.url))

const read = (name: string) => Effect.promise(() => readFile(pathOf(name), "utf8"))

const bundle = (name: string) =>
  Effect.map(
    Effect.tryPromise(() => build({ entryPoints: [pathOf(name)], bundle: true, format: "esm", write: false })),
    ({ outputFiles }) => outputFiles.map((file) => file.text).join(""),
  )

const bodyOf = <A, I>(request: IncomingMessage, schema: Schema.Schema<A, I>) =>
  Effect.flatMap(
    Effect.tryPromise(() => text(request)),
    Schema.decode(Schema.parseJson(schema)),
  )

/** Puts each sandbox on a port, and gives the site that points the page at them. */
export const makeSite = Effect.gen(function* () {
  const [dango, hyperliquid] = [yield* Sandbox.Sandbox, yield* HyperliquidSandbox.HyperliquidSandbox]
  const urls = Urls.make({ dango: (yield* Sandbox.serve()).url, hyperliquid: (yield* HyperliquidSandbox.serve()).url })

  const origins = Object.values(urls).flatMap((url) => [url, url.replace("http", "ws")])
  const policy = `default-src 'self'; img-src data:; connect-src 'self' ${origins.join(" ")}`
  const file = (type: string, body: string): Reply => ({
    status: 200,
    headers: { "content-type": `${type}; charset=utf-8`, "content-security-policy": policy },
    body,
  })

  const json = (body: typeof Urls.Type | typeof Account.Type): Reply => file("application/json", JSON.stringify(body))

  const files = new Map([
    ["GET /", file("text/html", yield* read("index.html"))],
    ["GET /style.css", file("text/css", yield* bundle("styles/main.css"))],
    ["GET /main.js", file("text/javascript", yield* bundle("main.ts"))],
    ["GET /urls", json(urls)],
  ])

  // A key is funded once, so a page that is loaded again finds its account as it left it.
  const openOnDango = yield* Effect.cachedFunction(
    (owner: typeof DangoKey.Type) => Effect.map(dango.createAccount({ ...owner, margin }), ({ address }) => address),
    Schema.equivalence(DangoKey),
  )
  const openOnHyperliquid = yield* Effect.cachedFunction((address: Scalar.Address) =>
    Effect.as(hyperliquid.fund(address, { margin }), address),
  )

  const route = Effect.fnUntraced(function* (request: IncomingMessage) {
    const target = `${request.method} ${request.url?.split("?")[0]}`
    switch (target) {
      case "POST /dango/accounts":
        return json({ address: yield* openOnDango(yield* bodyOf(request, DangoKey)) })
      case "POST /hyperliquid/accounts":
        return json({ address: yield* openOnHyperliquid((yield* bodyOf(request, Account)).address) })
      case "POST /drop-sockets":
        yield* Effect.all([dango.dropSockets, hyperliquid.dropSockets])
        return { status: 200 }
      default:
        return files.get(target) ?? { status: 404 }
    }
  })

  const handle: Handler = (request) =>
    Effect.catchAll(route(request), ({ message }) => Effect.succeed({ ...file("text/plain", message), status: 400 }))
  return handle
})
