import { HttpClientResponse, HttpClient as Platform } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, FastCheck, Layer, Schedule, Stream } from "effect"
import { Accounts, Dango, Exchange, Info, RateLimiter, RetryPolicy, Secret } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { apis, eth, usdc } from "./support.js"

const scalars = ["", "-1", "1e999", "0x", "NaN", "9".repeat(200), "__proto__", "1.0000000000000000001", 1e308, -1, 0.5]
const junk = FastCheck.oneof(
  FastCheck.constantFrom(null, [], {}, [[]], ...scalars),
  FastCheck.jsonValue({ maxDepth: 3 }),
)
const damage = FastCheck.record({ place: FastCheck.nat(), value: junk, isKey: FastCheck.boolean() })

const placesIn = (node) =>
  typeof node === "object" && node !== null
    ? Object.keys(node).flatMap((key) => [[node, key], ...placesIn(node[key])])
    : []

/** A real reply with one value replaced or one key renamed, which gets much further into a decoder than noise does. */
const damaged = (reply, { place, value, isKey }) => {
  const root = { reply }
  const places = placesIn(root)
  const [node, key] = places[place % places.length]
  if (isKey && typeof value === "string" && node !== root) {
    Object.defineProperty(node, value, { value: node[key], enumerable: true, configurable: true, writable: true })
    delete node[key]
  } else node[key] = value
  return JSON.stringify(root.reply)
}

const callsOf = ({ info, accounts, exchange }, { txHash, orderId, user, secret }) => [
  ...[info.queryStatus, info.config, info.health, info.supplies, info.perpsParam, info.perpsState, info.pairParams],
  ...[
    info.pairStates,
    info.vaultState,
    info.oraclePrices,
    info.withdrawalFees,
    info.feeRateOverrides,
    info.pastUpgrades,
  ],
  ...[info.balance(user, usdc), info.liquidityDepth({ pairId: eth, bucketSize: 1 }), info.userStateExtended(user)],
  ...[info.ordersByUser(user), info.order(orderId), info.volume(user), info.vaultSnapshots(), info.referralData(0)],
  ...[info.fullBlock(), info.searchTx(txHash), info.waitForTx(txHash), accounts.user(0), accounts.status(user)],
  ...[info.userStates, info.contracts, info.codes, accounts.accounts, info.fullBlocks({ from: 1, to: 9 })].map(
    Stream.runDrain,
  ),
  Effect.all([info.pairState(eth), info.userState(user)], { concurrency: 2, mode: "either" }),
  exchange.submitMarketOrder({ pairId: eth, size: "0.01" }),
  Effect.scoped(Layer.build(Dango.layerAccount({ secret }))),
]

describe.each(apis)("over %s", (api) => {
  it.effect("a damaged reply gives a value or a typed error, never a defect", () =>
    Effect.gen(function* () {
      const sandbox = yield* Sandbox.Sandbox
      const real = yield* Platform.HttpClient
      const secret = yield* Secret.secp256k1("11".repeat(32))
      const { address: user } = yield* sandbox.createAccount({ ...secret, margin: "100000" })
      const harms = []
      const client = Platform.make((request) =>
        Effect.gen(function* () {
          const response = yield* real.execute(request)
          if (harms.length === 0 || response.status !== 200) return response
          return HttpClientResponse.fromWeb(request, new Response(damaged(yield* response.json, harms.pop())))
        }),
      )
      const layer = Dango.layerPublic({
        url: Sandbox.url,
        api,
        retry: { ...RetryPolicy.none, inclusion: Schedule.stop },
      }).pipe(Layer.provide([Layer.succeed(Platform.HttpClient, client), RateLimiter.layerUnlimited]))
      const failures = yield* Effect.gen(function* () {
        const exchange = yield* Effect.provide(Exchange.Exchange, Dango.layerAccount({ secret }))
        const services = { info: yield* Info.Info, accounts: yield* Accounts.Accounts, exchange }
        yield* exchange.submitMarketOrder({ pairId: eth, size: 1, sl: { triggerPrice: 1 } })
        const { txHash } = yield* exchange.submitLimitOrder({ pairId: eth, size: 1, limitPrice: 1950 })
        const [orderId] = (yield* exchange.waitForTx(txHash)).orderIds
        const tags = new Set()
        for (const [seed, call] of callsOf(services, { txHash, orderId, user, secret }).entries()) {
          for (const harm of FastCheck.sample(damage, { seed, numRuns: 15 })) {
            harms.splice(0, harms.length, harm)
            const exit = yield* Effect.exit(call)
            if (Exit.isSuccess(exit)) continue
            expect(exit.cause._tag, Cause.pretty(exit.cause)).toBe("Fail")
            expect(exit.cause.error.message.length).toBeLessThan(1_000)
            tags.add(exit.cause.error._tag)
          }
        }
        return tags
      }).pipe(Effect.provide(layer))
      expect(failures).toContain("ServerError")
      expect(failures).not.toContain("InvalidInput")
    }).pipe(Effect.provide(Sandbox.layer())),
  )
})
