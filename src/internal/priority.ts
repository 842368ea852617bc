import * as Context from "effect/Context"

/** The rate limiter's lane for the requests that a fiber sends. */
export class CurrentPriority extends Context.Reference<CurrentPriority>()("effect-dango/CurrentPriority", {
  defaultValue: (): "read" | "write" | "cancel" => "read",
}) {}
