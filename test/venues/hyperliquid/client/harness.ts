import { HttpClient, HttpClientError, HttpClientResponse } from "@effect/platform"
import { it } from "@effect/vitest"
import { BigDecimal, Context, Effect, Fiber, Layer, Option, Scheduler, TestClock } from "effect"
import { Secret } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { HyperliquidSandbox } from "effect-dango/testing"
import { makeTestClock } from "../../../../scripts/simulation/testClock.js"
import { addressOf, privateKey, START } from "../../../testing/hyperliquid/sandbox/harness.js"

export {
  addressOf,
  cloid,
  limit,
  orderAction,
  privateKey,
  START,
} from "../../../testing/hyperliquid/sandbox/harness.js"

export const [alice, bob] = [1, 2].map(addressOf)
export const text = (amount) => amount && BigDecimal.format(BigDecimal.normalize(amount))
export const bid = (more = {}) => ({ symbol: "ETH", side: "BUY", size: "0.01", price: "1900", ...more })
export const buy = (more = {}) => ({ symbol: "ETH", side: "BUY", size: "0.01", ...more })

/** A client in the current scope, by default Alice's. */
export const connect = ({ key = 1, url = HyperliquidSandbox.url, ...options } = {}) =>
  Hyperliquid.layer({ url, network: "testnet", secret: Secret.eip712(privateKey(key)), ...options }).pipe(
    Layer.build,
    Effect.map(Context.get(Hyperliquid.Hyperliquid)),
  )

/** Lets the test clock run until a fiber ends. */
export const finish = (fiber, step = 250) =>
  Effect.gen(function* () {
    for (let passed = 0; Option.isNone(yield* Fiber.poll(fiber)); passed += step) {
      if (passed > 4_000 * step) return yield* Effect.die(new Error("It never ended"))
      yield* TestClock.adjust(step)
    }
    return yield* Fiber.join(fiber)
  })

/** The simulation's test clock, which takes no real time for each timer. */
export const onTestClock = (test) =>
  test.pipe(
    Effect.withClock(makeTestClock(START)),
    Effect.withScheduler(new Scheduler.MixedScheduler(Number.POSITIVE_INFINITY)),
  )

export const inTime = (effect, step?) => Effect.flatMap(Effect.fork(effect), (fiber) => finish(fiber, step))

/**
 * Stands between a client and the venue. `sent` has each body of `/exchange`, and `asked` each of `/info`. `answer`
 * may give a reply of its own, or an Effect that is given the real request to run.
 */
export const tap = Effect.map(HttpClient.HttpClient, (real) => {
  const wire = { sent: [], asked: [], answer: (_body) => undefined }
  const client = HttpClient.make((request) => {
    const body = JSON.parse(new TextDecoder().decode(request.body.body))
    wire[body.action === undefined ? "asked" : "sent"].push(body)
    const own = wire.answer(body)
    if (own === undefined) return real.execute(request)
    if (typeof own === "function") return own(real.execute(request), request)
    return Effect.succeed(HttpClientResponse.fromWeb(request, Response.json(own)))
  })
  return Object.assign(wire, { around: Effect.provideService(HttpClient.HttpClient, client) })
})

/** For `answer`: a request that hangs, and one that the venue runs but whose reply is lost. */
export const hang = () => Effect.never
export const loseReply = (real, request) => Effect.zipRight(real, loseRequest(real, request))
export const loseRequest = (_real, request) => new HttpClientError.RequestError({ request, reason: "Transport" })

/** For `answer`: gives these answers to the next actions of a type, and then lets them pass. */
export const onNext =
  (type, ...answers) =>
  (body) =>
    (body.action ?? body).type === type ? answers.shift() : undefined

/** A test on a sandbox where Alice and Bob have 10,000 each, with a client of Alice's behind a tap. */
export const scenario = (name, body, { client = {}, ...options } = {}) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
      for (const user of [alice, bob]) yield* sandbox.fund(user, { margin: "10000", volume: "1000000" })
      const wire = yield* tap
      const hyperliquid = yield* wire.around(connect(client))
      /** The orders that ran, in wire form. */
      const ran = Effect.map(sandbox.ledger, ({ actions }) =>
        actions.flatMap(({ signer, action, reply }) =>
          signer
            ? (action.orders ?? []).filter(
                (_, at) => (reply.response.data?.statuses[at] ?? { error: true }).error === undefined,
              )
            : [],
        ),
      )
      const resting = sandbox.info({ type: "frontendOpenOrders", user: alice })
      const fail = (type, more = {}, times = 1) => sandbox.failNext({ type, ...more }, { route: "exchange", times })
      yield* Effect.gen(() => body({ sandbox, hyperliquid, wire, ran, resting, fail }))
    }).pipe(Effect.scoped, Effect.provide(HyperliquidSandbox.layer(options)), onTestClock),
  )
