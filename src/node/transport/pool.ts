import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Dispatcher } from "undici"

/** Loading undici replaces the dispatcher of the global `fetch`, which may be the user's proxy, so it is put back. */
const loadUndici = async (): Promise<Pick<typeof import("undici"), "Agent">> => {
  const slot = Symbol.for("undici.globalDispatcher.1")
  const before: unknown = Reflect.get(globalThis, slot)
  // By its bare name, Bun would give a stub of its own that cannot dispatch.
  const { default: undici } = await import("undici/index.js")
  if (before !== undefined) Reflect.set(globalThis, slot, before)
  return undici
}

/** Kept-alive HTTP/1.1 connections to any server, for as long as the scope. */
export const makePool = (
  connections: number | undefined,
  keepAlive: Duration.Duration,
): Effect.Effect<Dispatcher, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.map(
      Effect.promise(loadUndici),
      ({ Agent }) =>
        new Agent({
          connections: connections ?? null,
          keepAliveTimeout: Math.ceil(Duration.toMillis(keepAlive)),
          // undici sends the rest of a pipeline again when its connection breaks.
          pipelining: 1,
          allowH2: false,
          // Callers time their requests out, on Effect's clock.
          headersTimeout: 0,
          bodyTimeout: 0,
        }),
    ),
    (pool) => Effect.promise(() => pool.destroy()),
  )
