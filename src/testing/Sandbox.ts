/** A Dango-compatible chain and node, in this process or on a loopback port. */
import * as HttpClient from "@effect/platform/HttpClient"
import * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { Controls, Options } from "./sandbox/api.js"
import type { Backend } from "./sandbox/backend.js"
import { makeControls } from "./sandbox/controls.js"
import { check } from "./sandbox/inputs.js"
import { memoryClient } from "./sandbox/net/memoryClient.js"
import { MemorySocket } from "./sandbox/net/memorySocket.js"
import { type ListenError, listen } from "./sandbox/net/server.js"
import { start } from "./sandbox/start.js"

export type {
  Controls,
  Fault,
  Ledger,
  LedgerEvent,
  LedgerTx,
  NewAccount,
  Options,
  RandomFaults,
  SocketCounts,
} from "./sandbox/api.js"
export type { Route } from "./sandbox/net/http.js"
export { ListenError } from "./sandbox/net/server.js"

const backend: unique symbol = Symbol("effect-dango/Sandbox/backend")

/** The controls of a running sandbox: accounts, prices, blocks, faults, sockets and the ledger. */
export class Sandbox extends Context.Tag("effect-dango/Sandbox")<
  Sandbox,
  Controls & { readonly [backend]: Backend }
>() {}

/** The node's base URL under `layer`. It resolves nowhere else. */
export const url = "http://sandbox.invalid"

/** The archive's base URL under `layer`. */
export const archiveUrl = `${url}/archive`

const isSandboxSocket = (target: string): boolean => /^(ws|http):\/\/sandbox\.invalid([/?]|$)/.test(target)

/**
 * A fresh sandbox, with an HTTP client and a WebSocket constructor that reach it at `url` and reach nothing else.
 * It opens no port, and takes all of its time from `Clock`.
 */
export const layer = (
  options: Options = {},
): Layer.Layer<Sandbox | HttpClient.HttpClient | Socket.WebSocketConstructor, InvalidInput> =>
  Layer.scopedContext(
    Effect.map(start(options), (started) =>
      Context.make(Sandbox, { ...makeControls(started), [backend]: started }).pipe(
        Context.add(
          HttpClient.HttpClient,
          memoryClient(url, (request, deliver) => started.handle(request, deliver)),
        ),
        Context.add(
          Socket.WebSocketConstructor,
          (target, protocols = []) =>
            new MemorySocket(target, [protocols].flat(), isSandboxSocket(target) ? started.sockets : undefined),
        ),
      ),
    ),
  )

/** Where to listen. By default on 127.0.0.1, on any free port. */
export interface ServeOptions {
  readonly port?: number | undefined
  readonly host?: string | undefined
}

/** Where a sandbox listens. */
export interface Served {
  readonly url: string
  readonly archiveUrl: string
  readonly port: number
}

const ServeArg = Schema.Struct({
  port: Schema.optional(Schema.Int.pipe(Schema.between(0, 65_535))),
  host: Schema.optional(Schema.NonEmptyTrimmedString),
})

/** Also serves the sandbox on a port, to other processes and to browser pages, until the scope closes. */
export const serve = (
  options: ServeOptions = {},
): Effect.Effect<Served, InvalidInput | ListenError, Sandbox | Scope.Scope> =>
  Effect.gen(function* () {
    const { host = "127.0.0.1", port: wanted = 0 } = yield* check(ServeArg, "options", options)
    const port = yield* listen((yield* Sandbox)[backend], host, wanted)
    const base = `http://${host.includes(":") ? `[${host}]` : host}:${port}`
    return { url: base, archiveUrl: `${base}/archive`, port }
  })
