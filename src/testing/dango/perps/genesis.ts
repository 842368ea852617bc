import type { JsonObject } from "../../../schema/Json.js"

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
export const basePair: JsonObject = {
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
