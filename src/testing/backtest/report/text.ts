/** Figures and times as the page prints them. */
import * as BigDecimal from "effect/BigDecimal"
import { format } from "../../../schema/Decimal.js"
import { printFixed } from "../../../schema/decimalText.js"

const grouped = (text: string): string =>
  text.replace(/\d+/, (whole) => BigInt(whole).toLocaleString("en-US")).replace("-", "−")

export const money = (amount: BigDecimal.BigDecimal): string =>
  grouped(printFixed(BigDecimal.scale(BigDecimal.round(amount, { scale: 2 }), 2).value, 2))

export const signed = (amount: BigDecimal.BigDecimal): string =>
  `${BigDecimal.isPositive(amount) ? "+" : ""}${money(amount)}`

export const inPercent = (share: BigDecimal.BigDecimal): BigDecimal.BigDecimal =>
  BigDecimal.make(share.value, share.scale - 2)

export const exact = (amount: BigDecimal.BigDecimal): string => grouped(format(BigDecimal.round(amount, { scale: 12 })))

export const count = (value: number): string => value.toLocaleString("en-US")

/** In UTC, as `2020-01-01 00:00:00`. */
export const moment = (millis: number): string => new Date(millis).toISOString().slice(0, 19).replace("T", " ")
