/** The page's files, and the few things that only a sandbox can do for it. */
import { readFile } from "node:fs/promises"
import type { IncomingMessage } from "node:http"
import { text } from "node:stream/consumers"
import { fileURLToPath } from "node:url"
import { Effect, Schema } from "effect"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { build } from "esbuild"
import { Account, DangoKey, Urls } from "../shared.js"
import type { Handler, Reply } from "./listen.js"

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

  const route = Effect.fnUntraced(function* (request: IncomingMessage) {
    const target = `${request.method} ${request.url?.split("?")[0]}`
    switch (target) {
      case "POST /dango/accounts":
        return json(yield* dango.createAccount({ ...(yield* bodyOf(request, DangoKey)), margin }))
      case "POST /hyperliquid/accounts": {
        const { address } = yield* bodyOf(request, Account)
        yield* hyperliquid.fund(address, { margin })
        return json({ address })
      }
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
