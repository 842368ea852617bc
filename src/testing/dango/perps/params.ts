import type { JsonObject } from "../../../schema/Json.js"
import { compare, DAY, MAX, mul, ONE, print, printTimestamp } from "./fixed.js"
import * as Read from "./read.js"
import { refuse } from "./refusals.js"
import { type PrintableObject, toWireObject } from "./wire.js"

/** A rate that depends on volume. Tiers ascend by volume. */
export interface RateSchedule {
  readonly base: bigint
  readonly tiers: ReadonlyArray<readonly [volume: bigint, rate: bigint]>
}

/** The parameters of the whole exchange, under their wire names. Periods are in nanoseconds. */
export type Param = Readonly<ReturnType<typeof readParam>>

/** The parameters of one pair, under their wire names. */
export type PairParam = Readonly<ReturnType<typeof readPairParam>>

const bounded =
  <A extends bigint | number>(read: Read.Reader<A>, bounds: string, holds: (value: A) => boolean): Read.Reader<A> =>
  (json, path) => {
    const value = read(json, path)
    return holds(value) ? value : refuse(`invalid \`${path}\`: ${json} is not ${bounds}`)
  }

const between = (bounds: string, lowest: bigint, highest: bigint): Read.Reader<bigint> =>
  bounded(Read.decimal, bounds, (value) => value >= lowest && value <= highest)

const count = bounded(Read.u32, "> 0", (value) => value > 0)
const positive = between("> 0", 1n, MAX)
const nonNegative = between(">= 0", 0n, MAX)
const properFraction = between("in (0, 1)", 1n, ONE - 1n)

/** A maker's fee rate, which may be a rebate. */
export const makerRate: Read.Reader<bigint> = between("in [-1, 1]", -ONE, ONE)

/** A decimal from 0 to 1, such as a taker's fee rate or a commission rate. */
export const fraction: Read.Reader<bigint> = between("in [0, 1]", 0n, ONE)

const period = (maxDays: bigint): Read.Reader<bigint> =>
  bounded(Read.time, `in (0, ${maxDays} days]`, (value) => value > 0n && value <= maxDays * DAY)

const schedule = (readRate: Read.Reader<bigint>): Read.Reader<RateSchedule> =>
  Read.struct((fields) => ({
    base: fields.required("base", readRate),
    tiers: fields.required("tiers", (json, path) =>
      Read.members(Read.object(json, path))
        .map(([volume, each]) => [Read.decimal(volume, path), readRate(each, `${path}.${volume}`)] as const)
        .sort(([a], [b]) => compare(a, b)),
    ),
  }))

const readParam = Read.struct((fields) => ({
  max_unlocks: fields.required("max_unlocks", count),
  max_open_orders: fields.required("max_open_orders", count),
  max_action_batch_size: fields.required("max_action_batch_size", count),
  maker_fee_rates: fields.required("maker_fee_rates", schedule(makerRate)),
  taker_fee_rates: fields.required("taker_fee_rates", schedule(fraction)),
  protocol_fee_rate: fields.required("protocol_fee_rate", fraction),
  liquidation_fee_rate: fields.required("liquidation_fee_rate", fraction),
  liquidation_buffer_ratio: fields.required("liquidation_buffer_ratio", between("in [0, 1)", 0n, ONE - 1n)),
  funding_period: fields.required("funding_period", period(7n)),
  vault_total_weight: fields.required("vault_total_weight", nonNegative),
  vault_cooldown_period: fields.required("vault_cooldown_period", period(30n)),
  vault_deposit_cap: fields.optional("vault_deposit_cap", positive),
  referral_active: fields.required("referral_active", Read.boolean),
  min_referrer_volume: fields.required("min_referrer_volume", nonNegative),
  referrer_commission_rates: fields.required("referrer_commission_rates", schedule(fraction)),
  trading_enabled: fields.required("trading_enabled", Read.boolean),
}))

const readPairParam = Read.struct((fields) => ({
  tick_size: fields.required("tick_size", positive),
  min_order_size: fields.required("min_order_size", nonNegative),
  max_limit_price_deviation: fields.required("max_limit_price_deviation", properFraction),
  max_market_slippage: fields.required("max_market_slippage", properFraction),
  max_abs_oi: fields.required("max_abs_oi", positive),
  max_abs_funding_rate: fields.required("max_abs_funding_rate", fraction),
  initial_margin_ratio: fields.required("initial_margin_ratio", between("in (0, 1]", 1n, ONE)),
  maintenance_margin_ratio: fields.required("maintenance_margin_ratio", properFraction),
  impact_size: fields.required("impact_size", positive),
  vault_liquidity_weight: fields.required("vault_liquidity_weight", nonNegative),
  vault_half_spread: fields.required("vault_half_spread", properFraction),
  vault_max_quote_size: fields.required("vault_max_quote_size", positive),
  vault_size_skew_factor: fields.required("vault_size_skew_factor", fraction),
  vault_spread_skew_factor: fields.required("vault_spread_skew_factor", nonNegative),
  vault_max_skew_size: fields.required("vault_max_skew_size", nonNegative),
  funding_rate_multiplier: fields.required("funding_rate_multiplier", nonNegative),
  bucket_sizes: [...new Set(fields.required("bucket_sizes", Read.array(positive)))].sort(compare),
}))

/** The rate of the highest tier that a volume has reached. The volume is looked up only if there are tiers. */
export const rateAt = ({ base, tiers }: RateSchedule, volume: () => bigint): bigint => {
  const reached = tiers.length === 0 ? 0n : volume()
  return tiers.findLast(([threshold]) => threshold <= reached)?.[1] ?? base
}

const printSchedule = ({ base, tiers }: RateSchedule): PrintableObject => ({
  base,
  tiers: Object.fromEntries(tiers.map(([volume, each]) => [print(volume), each])),
})

/** The exchange's parameters in wire form. */
export const printParam = (param: Param): JsonObject =>
  toWireObject({
    ...param,
    maker_fee_rates: printSchedule(param.maker_fee_rates),
    taker_fee_rates: printSchedule(param.taker_fee_rates),
    referrer_commission_rates: printSchedule(param.referrer_commission_rates),
    funding_period: printTimestamp(param.funding_period),
    vault_cooldown_period: printTimestamp(param.vault_cooldown_period),
  })

// The chain ignores an unknown field, but a test whose misspelt override did nothing would mislead.
const overridden = <A extends object>(read: Read.Reader<A>, path: string, base: JsonObject, changes: JsonObject): A => {
  const changed = Read.members(Read.object(changes, path))
  const result = read({ ...base, ...Object.fromEntries(changed) }, path)
  for (const [name] of changed) {
    if (!Object.hasOwn(result, name)) {
      refuse(`unknown parameter \`${path}.${name}\`, expected one of ${Object.keys(result).join(", ")}`)
    }
  }
  return result
}

/** Lays changes over the exchange's parameters, both in wire form, and checks the chain's bounds. */
export const changeParam = (base: JsonObject, changes: JsonObject): Param =>
  overridden(readParam, "param", base, changes)

/** Lays changes over a pair's parameters, both in wire form, and checks the chain's bounds. */
export const changePairParam = (pairId: string, base: JsonObject, changes: JsonObject): PairParam => {
  const param = overridden(readPairParam, pairId, base, changes)
  if (param.maintenance_margin_ratio >= param.initial_margin_ratio) {
    refuse(`invalid \`${pairId}.maintenance_margin_ratio\`: it must be below \`initial_margin_ratio\``)
  }
  const widestSpread = mul(param.vault_half_spread, ONE + param.vault_spread_skew_factor)
  if (param.max_limit_price_deviation < widestSpread) {
    refuse(
      `invalid \`${pairId}.max_limit_price_deviation\`: it must cover the vault's widest half spread, ${print(widestSpread)}`,
    )
  }
  return param
}
