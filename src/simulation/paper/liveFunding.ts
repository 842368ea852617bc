/** Charges a paper account's funding on each whole hour of the `Clock`. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Feed from "../../Feed.js"
import { chargeFunding, type HourlyRate } from "./funding.js"
import { hour, type Paper, type PaperMarket, user } from "./state.js"

type RateOf = (market: PaperMarket, hourMillis: number) => HourlyRate | undefined

/** Charges each whole hour up to a time that has not been charged yet. */
const chargeUntil = (paper: Paper, millis: number, rateOf: RateOf): Effect.Effect<void> =>
  Effect.suspend(() => {
    const warned = paper.missingFunding.size
    while (paper.fundedMillis + hour <= millis) {
      paper.fundedMillis += hour
      for (const market of paper.markets.values()) chargeFunding(paper, market, rateOf(market, paper.fundedMillis))
    }
    const missing = [...paper.missingFunding].slice(warned).join(", ")
    return missing === ""
      ? Effect.void
      : Effect.logWarning(
          `PaperTrader leaves out funding for ${missing}: the feed gave no rate, and fundingRate is not set.`,
        )
  })

/** The hours in which a saved account was not running, at the rates that the provider still has. */
export const chargeMissedHours = Effect.fnUntraced(function* (paper: Paper, provider: string) {
  const now = yield* Clock.currentTimeMillis
  const since = new Date(paper.fundedMillis + hour / 2)
  const paid = new Map<string, HourlyRate>()
  for (const { pairId, instrument } of paper.fundedMillis + hour <= now ? paper.markets.values() : []) {
    if (paper.accounts.positionSize(user, pairId) === 0n) continue
    const rates = yield* Effect.catchIf(
      Feed.read({ provider, channel: "funding", symbol: instrument.asset.displaySymbol, since }),
      (error) => error._tag === "FeedError" && error.reason !== "Provider",
      () => Effect.succeed([]),
    )
    // A venue stamps a payment a moment off its hour.
    for (const rate of rates) paid.set(`${Math.round(rate.timestamp.epochMillis / hour) * hour} ${pairId}`, rate)
  }
  yield* chargeUntil(paper, now, ({ pairId }, millis) => paid.get(`${millis} ${pairId}`))
})

/** Runs for ever. `latest` has the last rate that each market's feed gave before the hour. */
export const chargeEachHour = (
  paper: Paper,
  latest: ReadonlyMap<PaperMarket, HourlyRate>,
  announce: () => void,
): Effect.Effect<never> =>
  Effect.forever(
    Effect.gen(function* () {
      yield* Effect.sleep(hour - ((yield* Clock.currentTimeMillis) % hour))
      yield* chargeUntil(paper, yield* Clock.currentTimeMillis, (market) => latest.get(market))
      announce()
    }),
  )
