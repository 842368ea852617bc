import type { MutableContext } from "../contract.js"
import { dayOf } from "./daily.js"
import type { Tally } from "./fees.js"
import { max, mul } from "./fixed.js"
import type { Referral } from "./referralData.js"
import { addReferralData, commissionRate } from "./referrals.js"
import type { Store } from "./store.js"
import { emit } from "./wire.js"

const maxReferrerLevels = 5

interface Referrer {
  readonly user: number
  readonly rate: bigint
}

/** A payer's referrer, that referrer's referrer, and so on. The chain may run in a circle. */
const referrersAbove = (store: Store, now: bigint, payer: number): Array<Referrer> => {
  const chain: Array<Referrer> = []
  let user = store.param.referral_active ? store.referrers.get(payer) : undefined
  while (user !== undefined && chain.length < maxReferrerLevels) {
    chain.push({ user, rate: commissionRate(store, now, user) })
    user = store.referrers.get(user)
  }
  return chain
}

const payFromVault = (store: Store, context: MutableContext, to: string | undefined, amount: bigint): void => {
  if (to === undefined) return
  store.accounts.addMargin(context.contract, -amount)
  store.accounts.addMargin(to, amount)
}

const recordActivity = (store: Store, now: bigint, referral: Referral, volume: bigint, commission: bigint): void => {
  addReferralData(store, now, referral.referrer, {
    referees_volume: volume,
    commission_earned_from_referees: commission,
    cumulative_daily_active_referees: referral.lastDayActive === dayOf(now) ? 0 : 1,
    cumulative_global_active_referees: referral.lastDayActive === undefined ? 1 : 0,
  })
  store.referrals.put({
    ...referral,
    volume: referral.volume + volume,
    commissionEarned: referral.commissionEarned + commission,
    lastDayActive: dayOf(now),
  })
}

interface Payment {
  readonly address: string
  readonly payer: number
  readonly volume: bigint
  readonly vaultFee: bigint
  readonly referrers: ReadonlyArray<Referrer>
}

/** Gives the amounts paid: to the payer, to their referrer, then to each referrer further up. */
const payCommissions = (store: Store, context: MutableContext, payment: Payment): Array<bigint> => {
  const { payer, volume, vaultFee } = payment
  const [direct, ...upstream] = payment.referrers
  if (direct === undefined) return []

  const whole = mul(vaultFee, direct.rate)
  const shared = mul(whole, store.shareRatios.get(direct.user) ?? 0n)
  payFromVault(store, context, payment.address, shared)
  payFromVault(store, context, context.accountsOf(direct.user)[0], whole - shared)
  addReferralData(store, context.now, payer, { volume, commission_shared_by_referrer: shared })
  const referral = store.referrals.first((each) => each.referrer - direct.user || each.referee - payer)
  if (referral !== undefined) recordActivity(store, context.now, referral, volume, whole - shared)

  // A referrer further up earns only what their rate adds to the best rate below them.
  const commissions = [shared, whole - shared]
  let bestRate = direct.rate
  for (const { user, rate } of upstream) {
    const commission = mul(vaultFee, max(0n, rate - bestRate))
    bestRate = max(bestRate, rate)
    commissions.push(commission)
    if (commission === 0n) continue
    payFromVault(store, context, context.accountsOf(user)[0], commission)
    addReferralData(store, context.now, user, { commission_earned_from_referees: commission })
  }
  return commissions
}

/** Pays referral commissions out of the vault's part of an order's fees, and reports each payer's split. */
export const distributeFees = (store: Store, context: MutableContext, tally: Tally): void => {
  // All rates are read first, so that one order's volume cannot move a tier halfway through.
  const payments = tally.payers().flatMap(([address, share]) => {
    const payer = context.userIndexOf(address)
    if (payer === undefined) return []
    const referrers = referrersAbove(store, context.now, payer)
    return [{ ...share, address, payer, volume: tally.volumeOf(address), referrers }]
  })
  for (const payment of payments) {
    const commissions = payCommissions(store, context, payment)
    emit(context, "fee_distributed", {
      payer: payment.payer,
      payer_addr: payment.address,
      protocol_fee: payment.protocolFee,
      vault_fee: commissions.reduce((left, commission) => left - commission, payment.vaultFee),
      commissions,
    })
  }
}
