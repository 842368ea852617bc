/** The page's files, and the few things that only a sandbox can do for it. */
import { readFile } from "node:fs/promises"
import type { IncomingMessage } from "node:http"
import { text } from "node:stream/consumers"
import { fileURLToPath } from "node:url"
import { Effect, Schema } from "effect"
import type { Sandbox } from "effect-dango/testing"
import { build } from "esbuild"
import { Funding, NewAccount, NodeAddress } from "../shared.js"
import type { Handler, Reply } from "./listen.js"

/** In USD. */
const margin = "10000"
/** In base units of USDC: what the gateway must pay in before a registered account is active. */
const firstDeposit = 10_000_000n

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

export const makeSite = Effect.fnUntraced(function* (sandbox: Sandbox.Controls, nodeUrl: string) {
  const policy = `default-src 'self'; img-src data:; connect-src 'self' ${nodeUrl} ${nodeUrl.replace("http", "ws")}`
  const file = (type: string, body: string): Reply => ({
    status: 200,
    headers: { "content-type": `${type}; charset=utf-8`, "content-security-policy": policy },
    body,
  })

  const files = new Map([
    ["GET /", file("text/html", yield* read("index.html"))],
    ["GET /style.css", file("text/css", yield* bundle("styles/main.css"))],
    ["GET /main.js", file("text/javascript", yield* bundle("main.ts"))],
    ["GET /node", file("application/json", JSON.stringify(NodeAddress.make({ url: nodeUrl })))],
  ])

  const route = Effect.fnUntraced(function* (request: IncomingMessage) {
    const target = `${request.method} ${request.url?.split("?")[0]}`
    switch (target) {
      case "POST /accounts":
        yield* sandbox.createAccount({ ...(yield* bodyOf(request, NewAccount)), margin })
        return { status: 200 }
      case "POST /fund": {
        const { address } = yield* bodyOf(request, Funding)
        yield* sandbox.bridgeDeposit(address, firstDeposit)
        yield* sandbox.fund(address, { margin })
        return { status: 200 }
      }
      case "POST /drop-sockets":
        yield* sandbox.dropSockets
        return { status: 200 }
      default:
        return files.get(target) ?? { status: 404 }
    }
  })

  const handle: Handler = (request) =>
    Effect.catchAll(route(request), ({ message }) => Effect.succeed({ ...file("text/plain", message), status: 400 }))
  return handle
})
