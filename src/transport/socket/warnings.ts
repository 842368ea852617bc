/** Logs the trouble of a client's sockets, without flooding. */
import * as Effect from "effect/Effect"
import { monotonicMillis } from "../../internal/monotonic.js"
import type { ConnectionState } from "./reconnecting.js"
import { UpgradeRefused } from "./webSocket.js"

const quietMillis = 60_000

/** Warns of each kind of failure at most once a minute for each server, and says when a warning is over. */
export const makeWarnings = (): ((url: string, state: ConnectionState) => Effect.Effect<void>) => {
  const warnedAt = new Map<string, number>()
  const troubled = new Set<string>()

  return Effect.fnUntraced(function* (url, state) {
    // The rest of a URL may hold a token.
    const { host } = new URL(url)
    if (state._tag === "Connected" && troubled.delete(url)) yield* Effect.logInfo(`The socket to ${host} is open.`)
    if (state._tag !== "Reconnecting") return
    const { attempt, error } = state
    const kind = `${url} ${error.cause instanceof UpgradeRefused ? error.cause.status : error.reason}`
    const now = yield* monotonicMillis
    if (now - (warnedAt.get(kind) ?? Number.NEGATIVE_INFINITY) < quietMillis) return
    warnedAt.set(kind, now)
    troubled.add(url)
    yield* Effect.logWarning(`The socket to ${host} is down (attempt ${attempt}). ${error.message}`)
  })
}
