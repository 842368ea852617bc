import { it } from "@effect/vitest"
import { Effect, Layer, Logger, LogLevel, TestClock } from "effect"
import { OrderJournal } from "effect-dango"
import { Hyperliquid, HyperliquidTrader } from "effect-dango/hyperliquid"
import { NativeSecret } from "effect-dango/node"
import { HyperliquidSandbox } from "effect-dango/testing"
import { build } from "../../../trading/traderSuite.js"
import { alice, inTime, onTestClock, privateKey, tap } from "../client/harness.js"

const secret = NativeSecret.eip712(privateKey(1))

/** Alice's Trader in a new process. */
export const newProcess = (journal, options = {}, client = {}) =>
  HyperliquidTrader.layer(options).pipe(
    Layer.provideMerge(Hyperliquid.layer({ url: HyperliquidSandbox.url, network: "testnet", secret, ...client })),
    Layer.provide(journal),
  )

export const venue = (options = {}) =>
  Layer.provideMerge(HyperliquidSandbox.layerClient({ secret, volume: "1000000", ...options }), OrderJournal.layer)

/** A test on a sandbox, with a Trader of Alice's behind a tap. */
export const scenario = (name, body, { startAt = 0, ...options } = {}) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
      const wire = yield* tap
      const trader = yield* wire.around(build(newProcess(Layer.empty)))
      /** The types of the requests that an Effect makes. */
      const requestsOf = Effect.fnUntraced(function* (effect) {
        const [asked, sent] = [wire.asked.length, wire.sent.length]
        yield* effect
        return [...wire.asked.slice(asked), ...wire.sent.slice(sent).map(({ action }) => action)].map(
          ({ type }) => type,
        )
      })
      const resting = Effect.map(sandbox.info({ type: "frontendOpenOrders", user: alice }), (orders) =>
        orders.map(({ side, sz, limitPx, tif }) => `${side} ${Number(sz)} ${Number(limitPx)} ${tif}`).sort(),
      )
      yield* Effect.gen(() => body({ sandbox, trader, wire, requestsOf, resting }))
    }).pipe(
      Effect.scoped,
      Effect.provide(venue(options)),
      (test) => Effect.zipRight(TestClock.adjust(startAt), inTime(test, 1_000)),
      onTestClock,
      Logger.withMinimumLogLevel(LogLevel.Error),
    ),
  )
