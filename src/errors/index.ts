import * as errors from "./all.js"

export * from "./all.js"
export { isRetryable } from "./retryable.js"

/** Any error of this package, on any venue. */
export type DangoError = InstanceType<(typeof errors)[keyof typeof errors]>

/** Tells this package's errors from all others, such as another library's with the same `_tag`. */
export const isDangoError = (value: unknown): value is DangoError =>
  Object.values(errors).some((error) => value instanceof error)
