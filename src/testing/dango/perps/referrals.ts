/** Referrals: who referred whom, the commissions on each fee, and the queries of both. */

import type { ExecuteContext, MutableContext, QueryContext } from "../contract.js"
import { type Tally, volumeSince } from "./fees.js"
import { compare, DAY, max, mul, ONE, print, printTimestamp } from "./fixed.js"
import { rateAt } from "./params.js"
import { type Answer, emit, firstOf, pageOf } from "./perpsWire.js"
import * as Read from "./read.js"
import { notFound, refuse } from "./refusals.js"
import { dayOf, type Referral, type ReferralData, type Store } from "./store.js"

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
const addReferralData = (store: Store, now: bigint, user: number, added: Partial<ReferralData>): void =>
  store.referralData.update(user, now, (total) => combine(total, added, 1))

/** A user's referral totals: ever, or over the UTC days after the day of `since`. */
const referralDataSince = (store: Store, user: number, since: bigint | undefined): ReferralData =>
  combine(store.referralData.total(user), since === undefined ? {} : store.referralData.total(user, since), -1)

/** A referrer's own commission rate if they have one, else the tier of their referees' recent volume. */
const commissionRate = (store: Store, now: bigint, referrer: number): bigint =>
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

interface Ranking {
  readonly by: "commissionEarned" | "registeredAt" | "volume"
  readonly startAfter: bigint | undefined
}

const rankingBy = (by: Ranking["by"], readStart: Read.Reader<bigint>): Read.Reader<Ranking> =>
  Read.struct((fields) => ({ by, startAfter: fields.optional("start_after", readStart) }))

const ranking = Read.oneOf({
  commission: rankingBy("commissionEarned", Read.decimal),
  register_at: rankingBy("registeredAt", Read.time),
  volume: rankingBy("volume", Read.decimal),
})

const sortSign = Read.oneOf<number>({ Ascending: Read.unit(1), Descending: Read.unit(-1) })

/** `start_after` is a value, not a referee, so a page that ends inside a tie loses the rest of the tie. */
const ranked = (referrals: Iterable<Referral>, orderBy: Read.Fields): Array<Referral> => {
  const sign = orderBy.required("order", sortSign)
  const { by, startAfter } = orderBy.required("index", ranking)
  const rest = [...referrals].filter((each) => startAfter === undefined || sign * compare(each[by], startAfter) > 0)
  rest.sort((a, b) => sign * (compare(a[by], b[by]) || a.referee - b.referee))
  return firstOf(rest, orderBy)
}

/** The queries about referrals, by name. */
export const referralQueries: Readonly<Record<string, Answer>> = {
  referrer: (store, fields) => store.referrers.get(fields.required("referee", Read.u32)),

  referral_data: (store, fields) =>
    referralDataSince(store, fields.required("user", Read.u32), fields.optional("since", Read.time)),

  referral_data_entries: (store, fields) => {
    const start = fields.optional("start_after", Read.time)
    const history = store.referralData.history(
      fields.required("user", Read.u32),
      start === undefined ? start : start - 1n,
    )
    return firstOf(history, fields).map(({ day, total }) => [printTimestamp(day), total])
  },

  referrer_to_referee_stats: (store, fields) => {
    const referrer = fields.required("referrer", Read.u32)
    const referrals = store.referrals.range((each) => each.referrer - referrer)
    const page = fields.required(
      "order_by",
      Read.struct((orderBy) => ranked(referrals, orderBy)),
    )
    return page.map((each) => [
      each.referee,
      {
        registered_at: printTimestamp(each.registeredAt),
        volume: each.volume,
        commission_earned: each.commissionEarned,
        last_day_active: printTimestamp(each.lastDayActive ?? 0n),
      },
    ])
  },

  referral_settings: (store, fields, context) => {
    const user = fields.required("user", Read.u32)
    const ratio = store.shareRatios.get(user)
    return ratio === undefined
      ? null
      : { commission_rate: commissionRate(store, context.now, user), share_ratio: ratio }
  },

  commission_rate_override: (store, fields) => store.commissionRateOverrides.get(fields.required("user", Read.u32)),

  commission_rate_overrides: (store, fields) => pageOf(store.commissionRateOverrides, fields, Read.u32, (rate) => rate),
}
