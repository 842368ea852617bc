import { expect, it } from "@effect/vitest"
import { Effect, Either } from "effect"
import { OrderOutcomeUnknown, ServerError } from "effect-dango"
import { makeSignal } from "../../../../src/internal/signal.js"
import { inDoubtIfPartway } from "../../../../src/trading/trader/partway.js"
import { Mirror } from "../../../../src/venues/hyperliquid/trader/mirror.js"
import { makeSends } from "../../../../src/venues/hyperliquid/trader/sends.js"

const refused = new ServerError({ reason: "Network", message: "Refused.", unsent: true })

it.effect.each([
  ["ran", Either.void, "OrderOutcomeUnknown"],
  ["may have run", Either.left(new OrderOutcomeUnknown({})), "OrderOutcomeUnknown"],
  ["never left", Either.left(refused), "ServerError"],
])("tells what became of a cancel that %s, when the venue's time cannot be read after it", ([, result, tag]) =>
  Effect.gen(function* () {
    const client = { cancelOrders: () => Effect.succeed([result]) }
    const { cancel } = makeSends(client, { clock: { now: refused } }, new Mirror(), makeSignal())
    const error = yield* Effect.flip(inDoubtIfPartway(cancel([{ asset: { assetId: "ETH" }, orderId: "1" }])))
    expect(error._tag).toBe(tag)
  }),
)
