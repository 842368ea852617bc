/** Retry schedules for a whole application, and others for one call. */
import { Console, Effect, Layer, Metric, Schedule } from "effect"
import { Exchange, Info, Metrics, RetryPolicy } from "effect-dango"
import { Sandbox } from "effect-dango/testing"

// Only reads change. Broadcasts, reconnects and inclusion polling keep their defaults.
const patientReads = RetryPolicy.layer({ reads: Schedule.intersect(Schedule.spaced("20 millis"), Schedule.recurs(10)) })

const program = Effect.gen(function* () {
  const sandbox = yield* Sandbox.Sandbox
  const info = yield* Info.Info
  const exchange = yield* Exchange.Exchange

  yield* sandbox.failNext({ type: "serverError" }, { times: 6 })
  const { chainId } = yield* info.queryStatus
  const retries = yield* Metric.value(Metric.tagged(Metrics.retries, "kind", "read"))
  yield* Console.log(`The application's policy reached ${chainId} after ${retries.count} retries`)

  // A quote is worth nothing late, so this one read gives up at once.
  yield* sandbox.failNext({ type: "serverError" })
  const error = yield* info.pairState("perp/ethusd").pipe(RetryPolicy.locally(RetryPolicy.none), Effect.flip)
  yield* Console.log(`With no retries: ${error._tag}`)

  // The order runs and its reply is lost. The same signed bytes go again, so it cannot run twice.
  yield* sandbox.failNext({ type: "loseReply" }, { route: "broadcast" })
  yield* exchange
    .submitMarketOrder({ pairId: "perp/ethusd", size: "1" })
    .pipe(RetryPolicy.locally({ broadcasts: Schedule.recurs(3) }))
  const { requests, transactions } = yield* sandbox.ledger
  yield* Console.log(`${requests.broadcast} broadcasts made ${transactions.length} transaction`)
})

await Effect.runPromise(program.pipe(Effect.provide(Layer.provide(Sandbox.layerClient(), patientReads))))
