/**
 * What the SDK measures. Any Effect metrics exporter picks these up, each series tagged with its `venue`.
 * `Metric.value` gives the total of all series that have the tags you name, in any order.
 *
 * @example
 * ```ts
 * import { Metric } from "effect"
 * import { Metrics } from "effect-dango"
 *
 * const refused = Metrics.orders.pipe(Metric.tagged("venue", "hyperliquid"), Metric.tagged("outcome", "refused"))
 * export const soFar = Metric.value(refused)
 * ```
 */
import * as Equal from "effect/Equal"
import * as Metric from "effect/Metric"
import * as MetricState from "effect/MetricState"
import * as meters from "./meters.js"

/** Effect itself reads only the series with exactly the tags named, in their order. */
const overSeries = <Type, Out>(
  name: string,
  metric: Metric.Metric<Type, number, Out>,
  total: (states: ReadonlyArray<unknown>) => Out,
): Metric.Metric<Type, number, Out> =>
  Metric.make(
    metric.keyType,
    metric.unsafeUpdate,
    (named) =>
      total(
        Metric.unsafeSnapshot()
          .filter(({ metricKey: key }) => key.name === name && named.every((tag) => key.tags.some(Equal.equals(tag))))
          .map(({ metricState }) => metricState),
      ),
    metric.unsafeModify,
  )

const sum = (values: ReadonlyArray<number | bigint>): number =>
  values.reduce<number>((total, value) => total + Number(value), 0)

const summed = (name: string, counter: Metric.Metric.Counter<number>): Metric.Metric.Counter<number> =>
  overSeries(name, counter, (states) =>
    MetricState.counter(sum(states.filter(MetricState.isCounterState).map(({ count }) => count))),
  )

/** HTTP requests sent, tagged `outcome`: `ok`, `ClientError` or `ServerError`. */
export const requests = summed("dango_requests_total", meters.requests)

/** Tries after the first, tagged `kind`: `read`, `broadcast` or `nonce`. */
export const retries = summed("dango_retries_total", meters.retries)

/** Requests that had to wait for the rate limiter. */
export const limiterWaits = summed("dango_limiter_waits_total", meters.limiterWaits)

/** Milliseconds spent waiting for the rate limiter. */
export const limiterWaitMillis = summed("dango_limiter_wait_milliseconds_total", meters.limiterWaitMillis)

/** Tries to open a socket again. */
export const reconnects = summed("dango_reconnects_total", meters.reconnects)

/**
 * Dango's transactions, tagged `outcome`. Sending counts `accepted`, `refused`, `unsent` or `unknown`;
 * `waitForTx` counts `succeeded`, `failed` or `unknown`.
 */
export const transactions = summed("dango_transactions_total", meters.transactions)

/**
 * Orders, tagged `outcome` by how their call ended: `accepted`, `refused`, `unsent` or `unknown`. A repeat under a key
 * is not counted again. A call of Dango's `Exchange` ends at the mempool.
 */
export const orders = summed("dango_orders_total", meters.orders)

/** Refused orders, tagged with their error's `reason`. It has those too that `exchange.waitForTx` finds to have failed. */
export const refusals = summed("dango_refusals_total", meters.refusals)

/** The fills that a client's streams have given, each once, tagged `liquidity`: `maker`, `taker` or `none`. */
export const fills = summed("dango_fills_total", meters.fills)

/** Milliseconds from sending an order until it was accepted or refused, waits for the rate limiter included. */
export const orderMillis: Metric.Metric.Histogram<number> = overSeries(
  "dango_order_milliseconds",
  meters.orderMillis,
  (states) => {
    const all = states.filter(MetricState.isHistogramState)
    return MetricState.histogram({
      buckets:
        all[0]?.buckets.map(([bound], at) => [bound, sum(all.map(({ buckets }) => buckets[at]?.[1] ?? 0))]) ?? [],
      count: sum(all.map(({ count }) => count)),
      min: Math.min(...all.map(({ min }) => min)),
      max: Math.max(...all.map(({ max }) => max)),
      sum: sum(all.map((state) => state.sum)),
    })
  },
)

/**
 * What was left of a limit after its latest request, tagged `limit`: `requests` on Dango, and on Hyperliquid `weight`,
 * `messages`, `connections`, and `address` with its `account`. Its value is the least of those named, or `Infinity`.
 */
export const requestBudget: Metric.Metric.Gauge<number> = overSeries(
  "dango_request_budget",
  meters.requestBudget,
  (states) => MetricState.gauge(Math.min(...states.filter(MetricState.isGaugeState).map(({ value }) => Number(value)))),
)
