/** One trading process. It sends each order that it is told to, waits for its block, and says what it learned. */
import { Effect, Layer, Schedule, Schema, Stream } from "effect"
import { Dango, Exchange, RateLimiter } from "effect-dango"
import { NativeSecret, NodeTransport } from "effect-dango/node"
import { RedisNonceStore, RedisRateLimiter } from "effect-dango/redis"
import { type FromSender, Setup, ToSender } from "./messages.js"
import { plan } from "./orders.js"

const { key, ...node } = Schema.decodeUnknownSync(Schema.parseJson(Setup))(process.argv[2])

// At the real limit and the default back-off, a run would take over half an hour.
const limit = 20_000
const backOff = Schedule.intersect(Schedule.jittered(Schedule.exponential("50 millis")), Schedule.recurs(6))
const retry = {
  reads: backOff,
  broadcasts: backOff,
  inclusion: Schedule.intersect(Schedule.spaced("250 millis"), Schedule.recurs(20)),
}

const { CHAOS_REDIS_URL: url, CHAOS_REDIS_PREFIX: prefix } = process.env
// With more processes than cores, one of them can go without a turn for seconds.
const timeout = "10 seconds"
const stores =
  url === undefined
    ? RateLimiter.layerWith({ limit })
    : Layer.merge(
        RedisNonceStore.layer({ url, prefix, timeout }),
        RedisRateLimiter.layer({ url, prefix, timeout, limit }),
      )

const say = (message: FromSender): Effect.Effect<void> => Effect.sync(() => void process.send?.(message))

const trade = (exchange: Exchange.Service, id: number): Effect.Effect<FromSender> =>
  plan(id)
    .send(exchange)
    .pipe(
      Effect.flatMap(({ txHash }) => exchange.waitForTx(txHash)),
      Effect.match({
        onSuccess: ({ txHash }) => ({ id, result: "succeeded", txHash }),
        onFailure: (error) => {
          if (error._tag === "TxOutcomeUnknown") return { id, result: "unknown", txHash: error.txHash }
          const reason = error._tag === "TxFailed" ? `${error.reason} (${error.stage})` : error._tag
          return { id, result: "failed", reason }
        },
      }),
    )

const ids = Stream.asyncPush<number>(
  (emit) =>
    Effect.suspend(() => {
      process.on("message", (message) => emit.single(Schema.decodeUnknownSync(ToSender)(message)))
      return say("ready")
    }),
  { bufferSize: "unbounded" },
)

// It must not outlive the run.
process.once("disconnect", () => process.exit())

await Effect.flatMap(Exchange.Exchange, (exchange) =>
  ids.pipe(
    Stream.mapEffect((id) => Effect.flatMap(trade(exchange, id), say), { concurrency: "unbounded", unordered: true }),
    Stream.runDrain,
  ),
).pipe(
  Effect.provide(
    Dango.layer({ ...node, retry, secret: NativeSecret.secp256k1(key) }).pipe(
      Layer.provide([stores, NodeTransport.layer]),
    ),
  ),
  Effect.runPromise,
)
