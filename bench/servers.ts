/** The client's handle on the server process. */
import { type ChildProcess, fork } from "node:child_process"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { NodeTransport } from "../src/node/index.js"
import * as RateLimiter from "../src/transport/RateLimiter.js"

const Started = Schema.Struct({
  /** The sandbox, which runs every request in full. */
  sandboxUrl: Schema.String,
  /** Hyperliquid's, on which the key has margin too. */
  hyperliquidUrl: Schema.String,
  /** A server with ready-made answers, quick enough that the client is what is measured. */
  cannedUrl: Schema.String,
  /** The key and address of a sandbox account that has margin and a position. */
  key: Schema.String,
  address: Schema.String,
})

export type Started = typeof Started.Type

export interface Servers extends Started {
  /** How many HTTP requests the sandboxes have had. */
  readonly requests: Effect.Effect<number, unknown>
}

const nextMessage = <A>(child: ChildProcess, schema: Schema.Schema<A>): Effect.Effect<A, unknown> =>
  Effect.async<unknown, Error>((resume) => {
    const onExit = (): void => resume(Effect.fail(new Error("The server process has ended")))
    child.once("exit", onExit).once("message", (message) => {
      child.off("exit", onExit)
      resume(Effect.succeed(message))
    })
  }).pipe(Effect.flatMap(Schema.decodeUnknown(schema)))

export const startServers: Effect.Effect<Servers, unknown, Scope.Scope> = Effect.gen(function* () {
  const child = yield* Effect.acquireRelease(
    Effect.sync(() => fork(new URL("server.mjs", import.meta.url), { execArgv: [] })),
    (child) => Effect.sync(() => child.kill()),
  )
  const requests = Effect.suspend(() => {
    child.send("requests")
    return nextMessage(child, Schema.Number)
  })
  return { ...(yield* nextMessage(child, Started)), requests }
})

/** Builds a client on `NodeTransport`, with no rate limit. */
export const connect = <A, E>(
  client: Layer.Layer<A, E, NodeTransport.Services>,
): Effect.Effect<Context.Context<A>, E, Scope.Scope> =>
  Layer.build(Layer.provide(client, [NodeTransport.layer, RateLimiter.layerUnlimited]))
