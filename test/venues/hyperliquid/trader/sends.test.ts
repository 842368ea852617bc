import { expect, it } from "@effect/vitest"
import { Effect, Either } from "effect"
import { OrderOutcomeUnknown, OrderRejected, ServerError } from "effect-dango"
import { makeSignal } from "../../../../src/internal/signal.js"
import { inDoubtIfPartway } from "../../../../src/trading/trader/partway.js"
import { Mirror } from "../../../../src/venues/hyperliquid/trader/mirror.js"
import { makeSends } from "../../../../src/venues/hyperliquid/trader/sends.js"

const refused = new ServerError({ reason: "Network", message: "Refused.", unsent: true })
const notFound = Either.left(new OrderRejected({ reason: "OrderNotFound", venueMessage: "Already filled." }))

/** Cancels an order for each of these results, while the venue's time cannot be read. */
const cancelWith = (...results) => {
  const client = { cancelOrders: () => Effect.succeed(results) }
  const { cancel } = makeSends(client, { clock: { now: refused } }, new Mirror(), makeSignal())
  return inDoubtIfPartway(cancel(results.map((_, at) => ({ asset: { assetId: "ETH" }, orderId: `${at}` }))))
}

it.effect("a cancel that ran succeeds without the venue's time", () =>
  Effect.gen(function* () {
    expect(yield* Effect.either(cancelWith(Either.void))).toEqual(Either.void)
  }),
)

it.effect.each([
  ["ran", Either.void, "OrderOutcomeUnknown"],
  ["may have run", Either.left(new OrderOutcomeUnknown({})), "OrderOutcomeUnknown"],
  ["never left", Either.left(refused), "ServerError"],
])(
  "tells what became of a cancel that %s, when another order had gone and the venue's time cannot be read",
  ([, result, tag]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(cancelWith(notFound, result))
      expect(error._tag).toBe(tag)
    }),
)
