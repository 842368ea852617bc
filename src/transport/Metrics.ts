/** What the SDK counts. Any Effect metrics exporter picks these up, and `Metric.value` reads one. */
import * as Metric from "effect/Metric"

const counter = (name: string, description: string): Metric.Metric.Counter<number> =>
  Metric.counter(name, { description, incremental: true })

/** HTTP requests sent, tagged `outcome`: `ok`, `ClientError` or `ServerError`. */
export const requests = counter("dango_requests_total", "HTTP requests sent")

/** Tries after the first, tagged `kind`: `read`, `broadcast` or `nonce`. */
export const retries = counter("dango_retries_total", "Tries after the first")

/** Requests that had to wait for the rate limiter. */
export const limiterWaits = counter("dango_limiter_waits_total", "Requests that waited for the rate limiter")

/** Milliseconds spent waiting for the rate limiter. */
export const limiterWaitMillis = counter("dango_limiter_wait_milliseconds_total", "Time waited for the rate limiter")

/** Tries to open a socket again. */
export const reconnects = counter("dango_reconnects_total", "Tries to open a socket again")

/**
 * Transactions, tagged `outcome`. Sending counts `accepted`, `refused`, `unsent` or `unknown`;
 * `waitForTx` counts `succeeded`, `failed` or `unknown`.
 */
export const transactions = counter("dango_transactions_total", "Transactions by outcome")
