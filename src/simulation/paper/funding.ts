/** Funding, which a position pays or receives on each whole hour. */
import type { BigDecimal } from "effect/BigDecimal"
import { charge } from "../engine/positions.js"
import { tidyUp } from "./booking.js"
import { type Paper, type PaperMarket, user } from "./state.js"
import { asShown, math, toDecimal, toUnits } from "./units.js"

/** A long pays `rate` of its value at `markPrice`, which by default is the market's own. */
export interface HourlyRate {
  readonly rate: BigDecimal
  readonly markPrice?: BigDecimal | undefined
}

/** Charges one hour. With no rate from the data it takes `fundingRate`, and with neither it notes the market as missing. */
export const chargeFunding = (paper: Paper, market: PaperMarket, fromData?: HourlyRate): void => {
  const { pairId, instrument } = market
  const size = paper.accounts.positionSize(user, pairId)
  if (size === 0n || instrument.asset.market !== "perp") return
  const rate = fromData?.rate ?? paper.options.fundingRate
  if (rate === undefined) {
    paper.missingFunding.add(pairId)
    return
  }
  const price = fromData?.markPrice === undefined ? paper.margin.markPrice(pairId) : toUnits(fromData.markPrice)
  const cost = asShown(math.mul(math.mul(size, price), toUnits(rate)))
  if (cost === 0n) return
  charge(paper, user, pairId, cost)
  paper.ledger.push({ asset: instrument.asset, amount: toDecimal(-cost), time: paper.now() })
  // It comes out of an isolated position's own margin, and so moves its liquidation price.
  if (market.isIsolated) tidyUp(paper, market)
}
