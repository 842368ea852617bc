/** The metrics as the SDK writes them: one series for each venue and tag. `Metrics.ts` reads them. */
import type * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricLabel from "effect/MetricLabel"

type Tags = { readonly venue: string } & Readonly<Record<string, string>>

/** Tagging takes microseconds and an update far less, so what runs on each request keeps its series. */
export const series = <Type, Out>(
  metric: Metric.Metric<Type, number, Out>,
  tags: Tags,
): Metric.Metric<Type, number, Out> =>
  Metric.taggedWithLabels(
    metric,
    Object.entries(tags).map((tag) => MetricLabel.make(...tag)),
  )

export const record = <Type, Out>(
  metric: Metric.Metric<Type, number, Out>,
  tags: Tags,
  amount = 1,
): Effect.Effect<void> => Metric.update(series(metric, tags), amount)

const counter = (name: string): Metric.Metric.Counter<number> =>
  Metric.counter(`dango_${name}_total`, { incremental: true })

export const requests = counter("requests")
export const retries = counter("retries")
export const limiterWaits = counter("limiter_waits")
export const limiterWaitMillis = counter("limiter_wait_milliseconds")
export const reconnects = counter("reconnects")
export const transactions = counter("transactions")
export const orders = counter("orders")
export const refusals = counter("refusals")
export const fills = counter("fills")
export const orderMillis = Metric.histogram(
  "dango_order_milliseconds",
  MetricBoundaries.exponential({ start: 0.5, factor: 2, count: 19 }),
)
export const requestBudget = Metric.gauge("dango_request_budget")
