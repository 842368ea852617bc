/** Amounts, sides and times as the page shows them. */
import { BigDecimal, DateTime } from "effect"
import { Decimal, type Market } from "effect-dango"
import type { Venue } from "../shared.js"

type Amount = BigDecimal.BigDecimal

/** Rounded for show, with its thousands grouped. It works on the digits, so no float is involved. */
const fixed =
  (places: number) =>
  (amount: Amount | undefined): string => {
    if (amount === undefined) return "–"
    const [whole = "", fraction = ""] = Decimal.format(BigDecimal.round(amount, { scale: places })).split(".")
    return `${whole.replace(/\B(?=(\d{3})+$)/g, ",")}.${fraction.padEnd(places, "0")}`
  }

export const usd = fixed(2)

/** Sizes and prices are never rounded: a small order would read as none, and a limit as one that nobody set. */
const exact =
  (leastPlaces: number) =>
  (amount: Amount | undefined): string =>
    fixed(Math.max(leastPlaces, amount === undefined ? 0 : BigDecimal.normalize(amount).scale))(amount)

export const price = exact(1)
export const size = exact(2)

export const signed = (amount: Amount | undefined): string =>
  amount !== undefined && BigDecimal.isPositive(amount) ? `+${usd(amount)}` : usd(amount)

export const venues: Record<Venue, string> = { hyperliquid: "Hyperliquid", dango: "Dango" }

export const sides: Record<Market.Side | Market.Position["side"], readonly [label: string, tone: string]> = {
  BUY: ["Buy", "up"],
  SELL: ["Sell", "down"],
  LONG: ["Long", "up"],
  SHORT: ["Short", "down"],
}

/** The class that colours a gain or a loss. */
export const tone = (amount: Amount | undefined): string =>
  amount === undefined ? "" : BigDecimal.isNegative(amount) ? "down" : "up"

const clockFace = (timeStyle: "short" | "medium"): ((at: DateTime.Utc) => string) =>
  DateTime.formatIntl(new Intl.DateTimeFormat(undefined, { timeStyle, hourCycle: "h23" }))

export const time = clockFace("medium")
export const minute = clockFace("short")

/** `part` of `whole` in percent, for a position on the screen. This is the one place where an amount becomes a float. */
export const percent = (part: Amount, whole: Amount): number =>
  BigDecimal.isZero(whole) ? 0 : (100 * BigDecimal.unsafeToNumber(part)) / BigDecimal.unsafeToNumber(whole)
