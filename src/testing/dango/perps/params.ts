/** The exchange's and the pairs' parameters: their development values, their wire form, and changes to them. */

import type { JsonObject } from "../../../schema/codec/Json.js"
import type { Role } from "../../../simulation/engine/matching.js"
import { compare, DAY, MAX, min, mul, ONE, print, printTimestamp } from "./fixed.js"
import { type PrintableObject, toWireObject } from "./perpsWire.js"
import * as Read from "./read.js"
import { refuse } from "./refusals.js"
import type { Store } from "./store.js"

/** Changes to the development parameters, in wire form. */
export interface PerpsGenesis {
  /** `vault_total_weight` follows the pairs' weights by itself. */
  readonly param?: JsonObject | undefined
  /** By pair id. A new id adds a pair, with the values of `perp/ethusd` as its base. */
  readonly pairs?: Readonly<Record<string, JsonObject>> | undefined
}

/** The exchange's parameters on a development chain. */
export const developmentParam: JsonObject = {
  max_unlocks: 10,
  max_open_orders: 100,
  max_action_batch_size: 5,
  maker_fee_rates: { base: "0", tiers: {} },
  taker_fee_rates: { base: "0.001", tiers: {} },
  protocol_fee_rate: "0",
  liquidation_fee_rate: "0.01",
  liquidation_buffer_ratio: "0.05",
  funding_period: "3600",
  vault_total_weight: "8",
  vault_cooldown_period: "86400",
  referral_active: true,
  min_referrer_volume: "0",
  referrer_commission_rates: { base: "0", tiers: {} },
  trading_enabled: true,
}

/** The parameters of `perp/ethusd` on a development chain, which every other pair starts from. */
const basePair: JsonObject = {
  tick_size: "1",
  min_order_size: "0",
  max_limit_price_deviation: "0.05",
  max_market_slippage: "0.05",
  max_abs_oi: "1000000",
  max_abs_funding_rate: "0",
  initial_margin_ratio: "0.1",
  maintenance_margin_ratio: "0.05",
  impact_size: "10000",
  vault_liquidity_weight: "3",
  vault_half_spread: "0.0006",
  vault_max_quote_size: "2000",
  vault_size_skew_factor: "0",
  vault_spread_skew_factor: "0",
  vault_max_skew_size: "0",
  funding_rate_multiplier: "1",
  bucket_sizes: ["1", "10", "100"],
}

/** How the pairs differ from `basePair`. A development chain has no `perp/solusd`; its values are the sandbox's own. */
export const developmentPairs: Readonly<Record<string, JsonObject>> = {
  "perp/btcusd": {
    min_order_size: "50",
    max_abs_oi: "500",
    max_abs_funding_rate: "0.01667",
    initial_margin_ratio: "0.05",
    maintenance_margin_ratio: "0.025",
    impact_size: "50000",
    vault_liquidity_weight: "4",
    vault_half_spread: "0.0005",
    vault_max_quote_size: "200",
  },
  "perp/ethusd": {},
  "perp/solusd": {
    tick_size: "0.01",
    min_order_size: "10",
    max_abs_oi: "100000",
    max_abs_funding_rate: "0.03",
    vault_liquidity_weight: "1",
    vault_half_spread: "0.001",
    vault_max_quote_size: "10000",
    bucket_sizes: ["0.01", "0.1", "1"],
  },
}

/** A rate that depends on volume. Tiers ascend by volume. */
interface RateSchedule {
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
const makerRate: Read.Reader<bigint> = between("in [-1, 1]", -ONE, ONE)

/** A decimal from 0 to 1, such as a taker's fee rate or a commission rate. */
const fraction: Read.Reader<bigint> = between("in [0, 1]", 0n, ONE)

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
const changePairParam = (pairId: string, base: JsonObject, changes: JsonObject): PairParam => {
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

const lowestRate = (store: Store, role: Role): bigint => {
  const { base, tiers } = store.param[`${role}_fee_rates`]
  return tiers.map(([, rate]) => rate).reduce(min, min(base, store.feeRateOverrides.lowest(role) ?? base))
}

const checkRebatesAreFunded = (store: Store): void => {
  const maker = lowestRate(store, "maker")
  const taker = lowestRate(store, "taker")
  if (maker + taker < 0n) {
    refuse(
      `invalid fee rates: a maker rate of ${print(maker)} pays out more than a taker rate of ${print(taker)} brings in`,
    )
  }
}

/** Changes parameters and lists new pairs, within the chain's bounds. */
export const configure = (store: Store, changes: PerpsGenesis): void => {
  for (const [id, pairChanges] of Object.entries(changes.pairs ?? {})) {
    const pairId = Read.pairId(id, "pairs")
    const listed = store.findPair(pairId)
    const base = listed === undefined ? basePair : toWireObject(listed.param)
    store.setPairParam(pairId, changePairParam(pairId, base, pairChanges))
  }
  const totalWeight = store.pairs().reduce((sum, pair) => sum + pair.param.vault_liquidity_weight, 0n)
  const param = changeParam({ ...printParam(store.param), vault_total_weight: print(totalWeight) }, changes.param ?? {})
  if (param.vault_total_weight !== totalWeight) {
    refuse(`invalid \`param.vault_total_weight\`: it must be the sum of the pairs' weights, ${print(totalWeight)}`)
  }
  store.setParam(param)
  checkRebatesAreFunded(store)
}

/** Gives an account its own fee rates, or takes them away. */
export const setFeeRateOverride = (store: Store, user: string, rates: readonly [string, string] | undefined): void => {
  store.feeRateOverrides.set(
    Read.address(user, "user"),
    rates && { maker: makerRate(rates[0], "maker rate"), taker: fraction(rates[1], "taker rate") },
  )
  checkRebatesAreFunded(store)
}

/** Gives a referrer their own commission rate, or takes it away. */
export const setCommissionRateOverride = (store: Store, userIndex: number, commission: string | undefined): void => {
  const user = Read.u32(userIndex, "user index")
  store.commissionRateOverrides.set(
    user,
    commission === undefined ? undefined : fraction(commission, "commission rate"),
  )
}
