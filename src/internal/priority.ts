import * as Context from "effect/Context"

/**
 * Whose share of a rate limit a request spends.
 *
 * - `"read"`: a query.
 * - `"write"`: an order, or a requote's cancel.
 * - `"sync"`: a read with which a feed or an account catches up.
 * - `"check"`: a read that an exit waits for.
 * - `"cancel"`: an exit or a renewal of the dead man's switch, and a light read without which it cannot leave.
 */
export type Priority = "read" | "write" | "sync" | "check" | "cancel"

/** The priority of the requests that a fiber sends. */
export class CurrentPriority extends Context.Reference<CurrentPriority>()("effect-dango/CurrentPriority", {
  defaultValue: (): Priority => "read",
}) {}
