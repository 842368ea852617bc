import { min, print } from "./fixed.js"
import { basePair, type PerpsGenesis } from "./genesis.js"
import { changePairParam, changeParam, fraction, makerRate, printParam, type RateSchedule } from "./params.js"
import * as Read from "./read.js"
import { refuse } from "./refusals.js"
import type { Store } from "./store.js"
import { toWireObject } from "./wire.js"

const lowestRate = ({ base, tiers }: RateSchedule): bigint => tiers.map(([, each]) => each).reduce(min, base)

const checkRebatesAreFunded = (store: Store): void => {
  const overrides = [...store.feeRateOverrides.view.values()]
  const maker = overrides.map((rates) => rates.maker).reduce(min, lowestRate(store.param.maker_fee_rates))
  const taker = overrides.map((rates) => rates.taker).reduce(min, lowestRate(store.param.taker_fee_rates))
  if (maker + taker < 0n) {
    refuse(
      `invalid fee rates: min effective taker rate (${print(taker)}) + min effective maker rate (${print(maker)}) < 0`,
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
    refuse(`invalid \`param.vault_total_weight\`! bounds: the sum of the pairs' weights, ${print(totalWeight)}`)
  }
  store.setParam(param)
  checkRebatesAreFunded(store)
}

/** Gives an account its own fee rates, or takes them away. */
export const setFeeRateOverride = (store: Store, user: string, rates: readonly [string, string] | undefined): void => {
  const address = Read.address(user, "user")
  if (rates === undefined) store.feeRateOverrides.delete(address)
  else
    store.feeRateOverrides.set(address, {
      maker: makerRate(rates[0], "maker rate"),
      taker: fraction(rates[1], "taker rate"),
    })
  checkRebatesAreFunded(store)
}

/** Gives a referrer their own commission rate, or takes it away. */
export const setCommissionRateOverride = (store: Store, userIndex: number, commission: string | undefined): void => {
  const user = Read.u32(userIndex, "user index")
  if (commission === undefined) store.commissionRateOverrides.delete(user)
  else store.commissionRateOverrides.set(user, fraction(commission, "commission rate"))
}
