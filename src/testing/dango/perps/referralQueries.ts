import { compare, printTimestamp } from "./fixed.js"
import { type Answer, firstOf, pageOf } from "./paging.js"
import * as Read from "./read.js"
import type { Referral } from "./referralData.js"
import { commissionRate, referralDataSince } from "./referrals.js"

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
