import { HttpBody, HttpClient } from "@effect/platform"
import { it } from "@effect/vitest"
import { signL1Action } from "@nktkas/hyperliquid/signing"
import { Effect, TestClock } from "effect"
import { HyperliquidSandbox } from "effect-dango/testing"
import { privateKeyToAccount } from "viem/accounts"

export const [BTC, ETH, SOL] = [0, 1, 2]
/** Midnight UTC. */
export const START = 1_797_811_200_000

export const privateKey = (index) => `0x${index.toString(16).padStart(64, "0")}`
export const wallet = (index) => privateKeyToAccount(privateKey(index))
export const addressOf = (index) => wallet(index).address.toLowerCase()
export const [alice, bob, carol] = [1, 2, 3].map(addressOf)
// A small one would pass for an oid in nktkas.
export const cloid = (index) => `0x${index.toString(16).padStart(32, "c")}`

/** An ETH order for a signed size, with its keys in hashed order. */
export const limit = (size, price, tif = "Gtc", rest = {}) => ({
  a: ETH,
  b: size > 0,
  p: `${price}`,
  s: `${Math.abs(size)}`,
  r: false,
  t: { limit: { tif } },
  ...rest,
})

export const exit = (size, tpsl, price, rest = {}, isMarket = true) =>
  limit(size, price, "", { r: true, t: { trigger: { isMarket, triggerPx: `${price}`, tpsl } }, ...rest })

export const orderAction = (...orders) => ({ type: "order", orders, grouping: "na" })

/** An envelope signed by another SDK. */
export const signed = (key, action, nonce, rest = {}, isTestnet = true) =>
  Effect.map(
    Effect.promise(() => signL1Action({ wallet: wallet(key), action, nonce, isTestnet, ...rest })),
    (signature) => ({ action, nonce, signature, ...rest }),
  )

export const postRaw = (path, body) => HttpClient.post(HyperliquidSandbox.url + path, { body })

/** Gives the body of a 200, or else the status. */
export const post = (path, json) =>
  Effect.flatMap(postRaw(path, HttpBody.unsafeJson(json)), (reply) =>
    reply.status === 200 ? reply.json : Effect.succeed(reply.status),
  )

export const send = (...envelope) => Effect.flatMap(signed(...envelope), (body) => post("/exchange", body))

const driverOf = (sandbox) => {
  const act = (user, action) =>
    Effect.map(sandbox.executeAs(user, action), ({ status, response }) =>
      status === "err" ? response : (response.data?.statuses ?? "ok"),
    )
  const read = (type, user, rest = {}) => sandbox.info({ type, user, ...rest })
  const state = (user) => read("clearinghouseState", user)
  return {
    ...sandbox,
    /** Gives the statuses, the text of an error, or `"ok"`. */
    act,
    read,
    state,
    order: (user, ...orders) => act(user, orderAction(...orders)),
    group: (user, grouping, ...orders) => act(user, { type: "order", orders, grouping }),
    /** `taker` buys a signed size from `maker`. */
    trade: (taker, maker, size, price = 2000, a = ETH) =>
      Effect.zipRight(
        act(maker, orderAction(limit(-size, price, "Gtc", { a }))),
        act(taker, orderAction(limit(size, price, "Ioc", { a }))),
      ),
    open: (user) => read("frontendOpenOrders", user),
    position: (user) => Effect.map(state(user), ({ assetPositions }) => assetPositions[0]?.position),
    status: (user, oid) =>
      Effect.map(read("orderStatus", user, { oid }), (found) => found.order?.status ?? found.status),
  }
}

export const noFees = { maker: "0", taker: "0" }

/** A test on a sandbox with empty books, where three users have 10,000 each. */
export const scenario = (name, options, body) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
      for (const user of [alice, bob, carol]) yield* sandbox.fund(user, { margin: "10000" })
      yield* body(driverOf(sandbox))
    }).pipe(Effect.scoped, Effect.provide(HyperliquidSandbox.layer({ quotes: false, ...options })), (test) =>
      Effect.zipRight(TestClock.setTime(START), test),
    ),
  )
