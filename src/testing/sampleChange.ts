/** Lays a test's few fields over a whole sample. */
import * as BigDecimal from "effect/BigDecimal"
import type { Brand } from "effect/Brand"
import * as DateTime from "effect/DateTime"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import { InvalidInput } from "../errors/InvalidInput.js"
import { checkKeys, describe } from "../schema/codec/input.js"
import * as Decimal from "../schema/market/Decimal.js"
import type * as Market from "../schema/market/Market.js"

type Id = Brand<"Address"> | Brand<"Hash"> | Brand<"PairId"> | Brand<"OrderId"> | Brand<"ClientOrderId">

/** What a test may write for a value. */
export type Plain<A> = A extends BigDecimal.BigDecimal
  ? Decimal.Input
  : A extends Id
    ? string
    : A extends ReadonlyArray<Id>
      ? ReadonlyArray<string>
      : A

/** For each field that the sample lacks, any value of its type. */
type Optional<A> = { readonly [Key in keyof A]?: unknown }

export const decimal = (input: Decimal.Input, field?: string): BigDecimal.BigDecimal =>
  Either.getOrThrowWith(Decimal.parse(input, field), identity)

export const zero = BigDecimal.make(0n, 0)
export const epoch = DateTime.unsafeMake(0)

const assetOf = (symbol: string): Market.Asset => ({ assetId: symbol, market: "perp", displaySymbol: symbol })
export const eth = assetOf("ETH")

export const change = <A extends object>(base: A, changes: object, optional: Optional<A> = {}): A => {
  const known = new Map<string, unknown>(Object.entries({ ...optional, ...base }))
  Either.getOrThrowWith(checkKeys([...known.keys()], "changes")(changes), identity)
  const entries = Object.entries(changes).map(([key, value]: [string, unknown]) => {
    const usual = known.get(key)
    const isText = typeof value === "string" || typeof value === "number"
    if (isText && BigDecimal.isBigDecimal(usual)) return [key, decimal(value, key)]
    if (value === undefined || typeof value === typeof usual) return [key, value]
    throw new InvalidInput({ field: key, reason: `is of the wrong type: got ${describe(value)}` })
  })
  return { ...base, ...Object.fromEntries(entries) }
}

/** The same, where `symbol` stands for `asset`. */
export const inMarket = <A extends { readonly asset: Market.Asset }>(
  base: A,
  changes: object,
  optional: Optional<A> = {},
): A => {
  const changed: A & { symbol?: string } = change<A>(base, changes, { ...optional, symbol: "" })
  const { symbol } = changed
  delete changed.symbol
  return symbol === undefined ? changed : { ...changed, asset: assetOf(symbol) }
}
