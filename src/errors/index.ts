import * as Cause from "effect/Cause"
import * as Runtime from "effect/Runtime"
import * as errors from "./all.js"
import { canBeWaitedOut } from "./retryable.js"

export * from "./all.js"

/** Any error of this package, on any venue. */
export type DangoError = InstanceType<(typeof errors)[keyof typeof errors]>

/** Tells this package's errors from all others, such as another library's with the same `_tag`. */
export const isDangoError = (value: unknown): value is DangoError =>
  Object.values(errors).some((error) => value instanceof error)

/** `Effect.runPromise` and `runSync` throw a wrapper, which can hold several errors. */
const errorsIn = (thrown: unknown): ReadonlyArray<unknown> => {
  if (!Runtime.isFiberFailure(thrown)) return [thrown]
  const cause = thrown[Runtime.FiberFailureCauseId]
  return [...Cause.failures(cause), ...Cause.defects(cause)].flatMap(errorsIn)
}

/**
 * For a `catch`: this package's error, whether it was thrown itself or inside the `FiberFailure` of `Effect.runPromise`.
 * Of several it gives an unknown outcome first, since that order may have run.
 *
 * @example
 * ```ts
 * import { dangoErrorOf } from "effect-dango"
 *
 * export const isRefusal = (thrown: unknown) => dangoErrorOf(thrown)?._tag === "OrderRejected"
 * ```
 */
export const dangoErrorOf = (thrown: unknown): DangoError | undefined => {
  const ours = errorsIn(thrown).filter(isDangoError)
  return ours.find(({ _tag }) => _tag.endsWith("OutcomeUnknown")) ?? ours[0]
}

/**
 * Whether an error is worth waiting out: the venue, the network or a shared store is down or busy. The call that failed
 * so has placed nothing. It is false for an unknown outcome, a refusal, bad input, and a stream that has missed events.
 * It takes what `Effect.runPromise` throws too.
 */
export const isRetryable = (error: unknown): boolean => {
  const all = errorsIn(error)
  return all.length > 0 && all.every(canBeWaitedOut)
}
