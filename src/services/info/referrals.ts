import type * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import type * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { traced } from "../../internal/traced.js"
import { PositiveU32Arg } from "../../schema/codec/arguments.js"
import { checkInput } from "../../schema/codec/input.js"
import * as Perps from "../../schema/dango/Perps.js"
import { Count, Timestamp } from "../../schema/dango/Scalar.js"
import { FromText as Dec } from "../../schema/market/Decimal.js"
import { arrayOf, collectMap, everything, paged, pagedMap } from "../queries/contractPaging.js"
import {
  checkUserIndex,
  ofUserIndex,
  ofUserSince,
  query,
  type Read,
  readOptional,
  type Since,
} from "../queries/contractQuery.js"
import type { Reader } from "./reader.js"

const Ranking = Schema.Struct({
  /** Default `volume`. */
  by: Schema.optional(Schema.Literal("volume", "commission", "registeredAt")),
  /** Default `descending`. */
  order: Schema.optional(Schema.Literal("ascending", "descending")),
  /** Default: all of them. */
  limit: Schema.optional(PositiveU32Arg),
})

/** Reads of the referral programme. Users are named by their index. */
export interface ReferralReads {
  /** Who referred a user. */
  readonly referrer: (userIndex: number) => Read<Option.Option<number>>
  /** A user's totals as a referee and as a referrer. */
  readonly referralData: (userIndex: number, options?: Since) => Read<Perps.ReferralData>
  /** Those totals as they stood on each day that changed them, newest first. */
  readonly referralDataEntries: (
    userIndex: number,
  ) => Stream.Stream<Perps.ReferralData & { readonly day: DateTime.Utc }, RequestError | InvalidInput>
  /** A referrer's referees, ranked. */
  readonly refereeStats: (
    userIndex: number,
    ranking?: typeof Ranking.Encoded,
  ) => Read<ReadonlyArray<Perps.RefereeStats & { readonly referee: number }>>
  /** A referrer's rates. None until they have set a share ratio. */
  readonly referralSettings: (userIndex: number) => Read<Option.Option<Perps.ReferralSettings>>
  /** The rate that replaces the commission tiers for a referrer. */
  readonly commissionRateOverride: (userIndex: number) => Read<Option.Option<BigDecimal.BigDecimal>>
  /** All of those, by user index. */
  readonly commissionRateOverrides: Effect.Effect<Readonly<Record<string, BigDecimal.BigDecimal>>, RequestError>
}

const readEntries = arrayOf(Schema.Tuple(Timestamp, Perps.ReferralData))
const readStats = arrayOf(Schema.Tuple(Count, Perps.RefereeStats))

// The contract's cursor is a value, so a page that ended inside a tie would lose the rest of the tie.
const refereeStats = query(
  "referrer_to_referee_stats",
  (userIndex: number, ranking: typeof Ranking.Encoded = {}) =>
    Either.zipWith(
      checkUserIndex(userIndex),
      checkInput(Ranking, "ranking")(ranking),
      (referrer, { by = "volume", order, limit = everything }) => {
        const index = { [by === "registeredAt" ? "register_at" : by]: {} }
        return { referrer, order_by: { order: order === "ascending" ? "Ascending" : "Descending", limit, index } }
      },
    ),
  (answer) => Either.map(readStats(answer), (rows) => rows.map(([referee, stats]) => ({ referee, ...stats }))),
)

export const referralReads = (reader: Reader): ReferralReads => {
  const read = reader.contract("perps")
  return {
    referrer: read(
      "referrer",
      query("referrer", (userIndex: number) => Either.all({ referee: checkUserIndex(userIndex) }), readOptional(Count)),
    ),
    referralData: read("referralData", query("referral_data", ofUserSince, decodeReply(Perps.ReferralData))),
    referralDataEntries: (userIndex) =>
      Stream.flatMap(ofUserIndex(userIndex), (user) =>
        paged(reader.pages("perps", "referral_data_entries", user), {
          decode: readEntries,
          cursor: ([day]) => Schema.encodeSync(Timestamp)(day),
        }),
      ).pipe(Stream.map(([day, data]) => ({ day, ...data }))),
    refereeStats: read("refereeStats", refereeStats),
    referralSettings: read(
      "referralSettings",
      query("referral_settings", ofUserIndex, readOptional(Perps.ReferralSettings)),
    ),
    commissionRateOverride: read(
      "commissionRateOverride",
      query("commission_rate_override", ofUserIndex, readOptional(Dec)),
    ),
    commissionRateOverrides: collectMap(
      pagedMap(Dec, { keys: "index" })(reader.pages("perps", "commission_rate_overrides")),
    ).pipe(traced("Info.commissionRateOverrides")),
  }
}
