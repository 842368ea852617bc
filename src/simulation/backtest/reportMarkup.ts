/** The text of a backtest's report: markup that escapes what is put into it, and how figures are written. */
import * as BigDecimal from "effect/BigDecimal"
import { printFixed } from "../../schema/codec/decimalText.js"
import { format } from "../../schema/market/Decimal.js"

/** Markup in which all that is put into a template stays text, unless it is markup itself. */
export class Markup {
  constructor(readonly source: string) {}
}

export type Part = string | number | Markup | ReadonlyArray<Markup>

const sourceOf = (part: Part): string => {
  if (part instanceof Markup) return part.source
  if (typeof part === "object") return part.map(sourceOf).join("")
  return String(part).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

export const html = (literals: TemplateStringsArray, ...parts: ReadonlyArray<Part>): Markup =>
  new Markup(literals.map((literal, at) => literal + sourceOf(parts[at] ?? "")).join(""))

const grouped = (text: string): string =>
  text.replace(/\d+/, (whole) => BigInt(whole).toLocaleString("en-US")).replace("-", "−")

export const money = (amount: BigDecimal.BigDecimal): string =>
  grouped(printFixed(BigDecimal.scale(BigDecimal.round(amount, { scale: 2 }), 2).value, 2))

export const signed = (amount: BigDecimal.BigDecimal): string =>
  `${BigDecimal.isPositive(amount) ? "+" : ""}${money(amount)}`

export const inPercent = (share: BigDecimal.BigDecimal): BigDecimal.BigDecimal =>
  BigDecimal.make(share.value, share.scale - 2)

/** A size or a price, to ten figures or to the cent, whichever is finer. */
export const exact = (amount: BigDecimal.BigDecimal): string => {
  const wholeDigits = BigDecimal.abs(amount).value.toString().length - amount.scale
  return grouped(format(BigDecimal.round(amount, { scale: Math.max(2, 10 - wholeDigits) })))
}

export const figure = (value: number | undefined, options: Intl.NumberFormatOptions = {}): string =>
  value
    ?.toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2, ...options })
    .replace("-", "−") ?? "–"

export const count = (value: number): string => value.toLocaleString("en-US")

/** In UTC, as `2020-01-01 00:00:00`. */
export const moment = (millis: number): string => new Date(millis).toISOString().slice(0, 19).replace("T", " ")
