import type { MutableContext } from "../contract.js"
import { checked, clamp, DAY, div, mul } from "./fixed.js"
import { vaultSkew } from "./quotes.js"
import type { Store } from "./store.js"

/** Once a funding period has passed, charges the side of the market that the vault is leaning against. */
export const accrueFunding = (store: Store, context: MutableContext): void => {
  const elapsed = context.now - store.totals.lastFundingTime
  if (elapsed < store.param.funding_period) return
  const days = div(elapsed, DAY)
  for (const pair of store.pairs()) {
    const { param } = pair
    const tilt = mul(param.vault_half_spread, vaultSkew(store, context.contract, pair), param.vault_spread_skew_factor)
    const fundingRate = clamp(-mul(tilt, param.funding_rate_multiplier), param.max_abs_funding_rate)
    const fundingPerUnit = checked(pair.fundingPerUnit + mul(fundingRate, days, pair.indexPrice))
    store.setPairState(pair.id, { fundingRate, fundingPerUnit })
  }
  store.setTotals({ lastFundingTime: context.now })
}
