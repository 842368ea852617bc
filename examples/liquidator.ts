/** Scans every account after a price drop, and liquidates those whose equity is under their maintenance margin. */
import { BigDecimal, Console, Effect, Stream } from "effect"
import { Dango, Decimal, Exchange, Info, type Perps, Secret } from "effect-dango"
import { Sandbox } from "effect-dango/testing"

const pairId = "perp/ethusd"

const isUnderwater = ({ equity, maintenanceMargin }: Perps.UserStateExtended): boolean =>
  equity !== undefined && maintenanceMargin !== undefined && BigDecimal.lessThan(equity, maintenanceMargin)

const liquidate = (user: string) =>
  Effect.gen(function* () {
    const exchange = yield* Exchange.Exchange
    const { txHash } = yield* exchange.liquidate(user)
    const { events } = yield* exchange.waitForTx(txHash)
    const closed = events.filter((event) => event._tag === "Liquidated")
    for (const { pairId, remainingPositionSize } of closed) {
      const left = remainingPositionSize === undefined ? "some" : Decimal.format(remainingPositionSize)
      yield* Console.log(`  liquidated ${user}: ${left} of ${pairId} is left`)
    }
  }).pipe(
    // Another liquidator got there first, or the price came back.
    Effect.catchIf(
      (error) => error._tag === "TxFailed" && error.reason === "NotLiquidatable",
      () => Console.log(`  ${user} is safe again`),
    ),
  )

/** Pages are fetched as they are pulled, so this takes no more memory with a million accounts. */
const scan = Effect.gen(function* () {
  const info = yield* Info.Info
  const found = yield* info.userStatesExtended({ include: ["equity", "maintenanceMargin"] }).pipe(
    Stream.filter(isUnderwater),
    Stream.mapEffect(({ user }) => liquidate(user), { concurrency: 8 }),
    Stream.runCount,
  )
  yield* Console.log(`  ${found} underwater`)
})

/** A trader with `margin` who buys 10 ETH. */
const openLong = (margin: string) =>
  Effect.gen(function* () {
    const secret = yield* Secret.random()
    yield* (yield* Sandbox.Sandbox).createAccount({ ...secret, margin })
    const buy = Effect.flatMap(Exchange.Exchange, (exchange) => exchange.submitMarketOrder({ pairId, size: "10" }))
    yield* Effect.provide(buy, Dango.layerAccount({ secret }))
  })

const program = Effect.gen(function* () {
  for (const margin of ["2100", "2600", "10000"]) yield* openLong(margin)
  yield* Console.log("ETH at 2000")
  yield* scan
  yield* (yield* Sandbox.Sandbox).setPrice(pairId, "1820")
  yield* Console.log("ETH at 1820")
  yield* scan
})

await Effect.runPromise(program.pipe(Effect.provide(Sandbox.layerClient())))
