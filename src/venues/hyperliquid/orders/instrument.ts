/** A market with the rules that its orders are held to. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { describe } from "../../../schema/input.js"
import type * as Market from "../../../schema/Market.js"
import type { InfoError } from "../info.js"
import type { Listed, Markets, Rules } from "../markets.js"
import { assetOf } from "../neutral.js"

/** A market's rules. It can be given to `Market.roundPrice` and `Market.roundSize`. */
export interface Instrument extends Market.Instrument {
  /** The number that stands for it in an action. It differs between mainnet and testnet. */
  readonly assetIndex: number
  /** Whether it cannot be traded on cross margin. */
  readonly onlyIsolated: boolean
  readonly isDelisted: boolean
}

/** The main dex, which has spot too, is `""`. */
export const dexOf = (coin: string): string => coin.slice(0, Math.max(0, coin.indexOf(":")))

const pricePlaces = { perp: 6, spot: 8 }

const toInstrument = ({ coin, symbol }: Listed, rules: Rules): Instrument => ({
  asset: assetOf(coin, new Map([[coin, symbol]])),
  tickSize: BigDecimal.make(1n, Math.max(0, pricePlaces[rules.isSpot ? "spot" : "perp"] - rules.szDecimals)),
  significantFigures: 5,
  lotSize: BigDecimal.make(1n, rules.szDecimals),
  minOrderValue: BigDecimal.make(10n, 0),
  ...(rules.maxLeverage !== undefined && { maxLeverage: rules.maxLeverage }),
  assetIndex: rules.assetId,
  onlyIsolated: rules.onlyIsolated,
  isDelisted: rules.isDelisted,
})

export const instrumentsOf = (list: ReadonlyArray<Listed>): ReadonlyArray<Instrument> =>
  list.flatMap((listed) => (listed.rules === undefined ? [] : [toInstrument(listed, listed.rules)]))

export const findInstrument = (markets: Markets, symbol: string): Effect.Effect<Instrument, InfoError | InvalidInput> =>
  Effect.flatMap(markets.find(symbol), (listed) =>
    listed.rules === undefined
      ? new InvalidInput({ field: "symbol", reason: `${describe(symbol)} is neither a perpetual nor a spot pair` })
      : Effect.succeed(toInstrument(listed, listed.rules)),
  )
