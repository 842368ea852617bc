import type { Role } from "../../engine/rules.js"
import { min, print } from "./fixed.js"
import { basePair, type PerpsGenesis } from "./genesis.js"
import { changePairParam, changeParam, fraction, makerRate, printParam } from "./params.js"
import * as Read from "./read.js"
import { refuse } from "./refusals.js"
import type { Store } from "./store.js"
import { toWireObject } from "./wire.js"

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
