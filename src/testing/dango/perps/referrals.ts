import type { ExecuteContext, QueryContext } from "../contract.js"
import { volumeSince } from "./fees.js"
import { DAY, ONE, print } from "./fixed.js"
import { rateAt } from "./params.js"
import type { ReferralData } from "./referralData.js"
import { notFound, refuse } from "./refusals.js"
import type { Store } from "./store.js"
import { emit } from "./wire.js"

const commissionTierDays = 30n

const combine = (a: ReferralData, b: Partial<ReferralData>, sign: 1 | -1): ReferralData => {
  const usd = (x: bigint, y = 0n): bigint => x + BigInt(sign) * y
  const count = (x: number, y = 0): number => x + sign * y
  return {
    volume: usd(a.volume, b.volume),
    commission_shared_by_referrer: usd(a.commission_shared_by_referrer, b.commission_shared_by_referrer),
    referees_volume: usd(a.referees_volume, b.referees_volume),
    commission_earned_from_referees: usd(a.commission_earned_from_referees, b.commission_earned_from_referees),
    referee_count: count(a.referee_count, b.referee_count),
    cumulative_daily_active_referees: count(a.cumulative_daily_active_referees, b.cumulative_daily_active_referees),
    cumulative_global_active_referees: count(a.cumulative_global_active_referees, b.cumulative_global_active_referees),
  }
}

/** Adds to a user's referral totals. */
export const addReferralData = (store: Store, now: bigint, user: number, added: Partial<ReferralData>): void =>
  store.referralData.update(user, now, (total) => combine(total, added, 1))

/** A user's referral totals: ever, or over the UTC days after the day of `since`. */
export const referralDataSince = (store: Store, user: number, since: bigint | undefined): ReferralData =>
  combine(store.referralData.total(user), since === undefined ? {} : store.referralData.total(user, since), -1)

/** A referrer's own commission rate if they have one, else the tier of their referees' recent volume. */
export const commissionRate = (store: Store, now: bigint, referrer: number): bigint =>
  store.commissionRateOverrides.get(referrer) ??
  rateAt(
    store.param.referrer_commission_rates,
    () => referralDataSince(store, referrer, now - commissionTierDays * DAY).referees_volume,
  )

/** The volume of all of a user's accounts. */
export const userVolume = (store: Store, context: QueryContext, user: number, since: bigint | undefined): bigint => {
  const accounts = context.accountsOf(user)
  if (accounts.length === 0) notFound("User", user)
  return accounts.reduce((sum, account) => sum + volumeSince(store, account, since), 0n)
}

/** Makes the sender a referrer, who hands this part of each commission back to the referee. */
export const setShareRatio = (store: Store, context: ExecuteContext, ratio: bigint): void => {
  if (ratio < 0n || ratio > ONE / 2n) refuse(`fee share ratio must be from 0 to 0.5, not ${print(ratio)}`)
  const user = context.userIndexOf(context.sender) ?? notFound("Account", context.sender)
  const required = store.param.min_referrer_volume
  const volume = userVolume(store, context, user, undefined)
  if (volume < required && store.commissionRateOverrides.get(user) === undefined) {
    refuse(`insufficient perps volume: a referrer must have traded ${print(required)}, not ${print(volume)}`)
  }
  const current = store.shareRatios.get(user) ?? 0n
  if (ratio < current) refuse(`fee share ratio can only increase, and it is ${print(current)} now`)
  store.shareRatios.set(user, ratio)
}

/** Binds a referee to a referrer for good. */
export const setReferral = (store: Store, context: ExecuteContext, referrer: number, referee: number): void => {
  if (referrer === referee) refuse("a user cannot refer themselves")
  // The only sender that no user owns is the account factory, which binds a referee at registration.
  const sender = context.userIndexOf(context.sender)
  if (sender !== undefined && sender !== referee) {
    refuse(`only user ${referee} may choose their referrer, and the sender is user ${sender}`)
  }
  if (store.shareRatios.get(referrer) === undefined) refuse(`referrer ${referrer} has no fee share ratio set`)
  if (store.referrers.get(referee) !== undefined) refuse(`referee ${referee} already has a referrer`)
  const registeredAt = context.now
  store.referrers.set(referee, referrer)
  store.referrals.put({ referrer, referee, registeredAt, volume: 0n, commissionEarned: 0n, lastDayActive: undefined })
  addReferralData(store, context.now, referrer, { referee_count: 1 })
  emit(context, "referral_set", { referrer, referee })
}
