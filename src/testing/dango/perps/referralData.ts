/** A user's running referral totals, under their wire names. */
export type ReferralData = Readonly<typeof noReferralData>

/** What one referee has brought their referrer. */
export interface Referral {
  readonly referrer: number
  readonly referee: number
  readonly registeredAt: bigint
  readonly volume: bigint
  readonly commissionEarned: bigint
  readonly lastDayActive: bigint | undefined
}

/** The totals of a user who has neither referred nor been referred. */
export const noReferralData = {
  volume: 0n,
  commission_shared_by_referrer: 0n,
  referees_volume: 0n,
  commission_earned_from_referees: 0n,
  referee_count: 0,
  cumulative_daily_active_referees: 0,
  cumulative_global_active_referees: 0,
}
