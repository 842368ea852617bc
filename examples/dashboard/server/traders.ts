/** The rest of the market: a wandering price, and a few traders who quote around it and take from each other. */
import { BigDecimal, Effect, Random, Ref } from "effect"
import { Decimal, type Json, Secret } from "effect-dango"
import type { Sandbox } from "effect-dango/testing"
import { pairId } from "../shared.js"

// Prices are drawn as whole ticks of 0.1 USD, and sizes as whole lots of 0.01 ETH.
const price = (ticks: number): string => Decimal.format(BigDecimal.make(BigInt(ticks), 1))
const size = (lots: number): string => Decimal.format(BigDecimal.make(BigInt(lots), 2))
const firstPrice = 20_000

const submit = (lots: number, kind: Json): Json => ({
  submit: { pair_id: pairId, size: size(lots), kind, reduce_only: false },
})

/** A bid (`side` 1) or an ask (-1), larger the further it stands from the index. */
const quote = Effect.fnUntraced(function* (index: number, side: 1 | -1) {
  const distance = yield* Random.nextIntBetween(1, 75)
  const lots = yield* Random.nextIntBetween(20, 120 + 5 * distance)
  return submit(side * lots, { limit: { limit_price: price(index - side * distance), time_in_force: "GTC" } })
})

const take = Effect.gen(function* () {
  const lots = (yield* Random.nextIntBetween(1, 20)) * (yield* Random.nextIntBetween(1, 16))
  return submit((yield* Random.nextBoolean) ? lots : -lots, { market: { max_slippage: "0.01" } })
})

/** Funds the traders, and gives one turn of the market: the price moves, and one of them trades. */
export const makeTraders = Effect.fnUntraced(function* (sandbox: Sandbox.Controls) {
  const newTrader = Effect.flatMap(Secret.random(), (key) => sandbox.createAccount({ ...key, margin: "10000000" }))
  const traders = yield* Effect.replicateEffect(newTrader, 6)
  const lastIndex = yield* Ref.make(firstPrice)

  const turn = Effect.gen(function* () {
    const move = yield* Random.nextIntBetween(-7, 8)
    const index = yield* Ref.updateAndGet(lastIndex, (ticks) => ticks + move)
    yield* sandbox.setPrice(pairId, price(index))

    const { address } = yield* Effect.orDie(Random.choice(traders))
    const startsOver = (yield* Random.next) < 0.08
    const orders = yield* Effect.all([quote(index, 1), quote(index, -1), take])
    const msg = { trade: { batch_update_orders: startsOver ? [{ cancel: "all" }, ...orders] : orders } }
    yield* sandbox.executeAs(address, [{ execute: { contract: sandbox.addresses.perps, msg, funds: {} } }])
  })

  // A trader who is refused, as when the book has been swept, loses the turn.
  return Effect.catchTag(turn, "TxFailed", (error) => Effect.logDebug(error.message))
})
