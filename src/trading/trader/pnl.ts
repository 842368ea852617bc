/** What an account has made and paid, from the venue's own history. */
import * as Arr from "effect/Array"
import * as BigDecimal from "effect/BigDecimal"
import * as Record from "effect/Record"
import type { Pnl, PnlFigures } from "../Trader.js"
import type { History } from "./venue.js"

const figuresOf = ({ fills, funding }: History): PnlFigures => ({
  realized: BigDecimal.sumAll(fills.map(({ realizedPnl }) => realizedPnl)),
  fees: BigDecimal.sumAll(fills.map(({ fee }) => fee)),
  funding: BigDecimal.sumAll(funding.map(({ amount }) => amount)),
})

export const pnlOf = (history: History): Pnl => {
  const fills = Arr.groupBy(history.fills, ({ asset }) => asset.displaySymbol)
  const funding = Arr.groupBy(history.funding, ({ asset }) => asset.displaySymbol)
  const bySymbol = Record.map({ ...fills, ...funding }, (_, symbol) =>
    figuresOf({ fills: fills[symbol] ?? [], funding: funding[symbol] ?? [] }),
  )
  return { ...figuresOf(history), bySymbol }
}

/** By how much it has changed the equity. */
export const netOf = (history: History): BigDecimal.BigDecimal => {
  const { realized, fees, funding } = figuresOf(history)
  return BigDecimal.sum(BigDecimal.subtract(realized, fees), funding)
}
