/** The `POST /info` requests that only the client makes, under the venue's own names, and whose key an address is. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { RecentMap } from "../../../internal/recentMap.js"
import { once } from "../../../internal/shared.js"
import { omittable } from "../../../schema/codec/combinators.js"
import { Count } from "../../../schema/dango/Scalar.js"
import { FromText as Dec } from "../../../schema/market/Decimal.js"
import type { Info, InfoError } from "../info.js"
import * as Wire from "../wire.js"
import { Millis } from "../wire.js"

const Summary = Schema.Struct({ accountValue: Dec, totalMarginUsed: Dec, totalNtlPos: omittable(Dec) })

export const AccountState = Schema.Struct({
  ...Wire.PerpsState.fields,
  marginSummary: Summary,
  crossMarginSummary: Summary,
  crossMaintenanceMarginUsed: omittable(Dec),
  withdrawable: Dec,
})
export type AccountState = typeof AccountState.Type

const Balance = Schema.Struct({
  coin: Schema.String,
  token: omittable(Count),
  total: Dec,
  hold: Dec,
  ltv: omittable(Dec),
  supplied: omittable(Dec),
  borrowed: omittable(Dec),
})

export const SpotState = Schema.Struct({
  balances: Schema.Array(Balance),
  portfolioMarginEnabled: omittable(Schema.Boolean),
  tokenToAvailableAfterMaintenance: omittable(Schema.Array(Schema.Tuple(Count, Dec))),
})
export type SpotState = typeof SpotState.Type

const Token = Schema.Struct({ name: Schema.String, index: Count, tokenId: Schema.String })

const MarketContext = Schema.Struct({
  markPx: Dec,
  oraclePx: Dec,
  midPx: omittable(Dec),
  funding: Dec,
  openInterest: Dec,
  dayNtlVlm: Dec,
})

const Role = Schema.Struct({ role: Schema.String, data: omittable(Schema.Struct({ user: omittable(Schema.String) })) })

const FundingPayment = Schema.Struct({
  time: Millis,
  delta: Schema.Struct({ coin: Schema.String, usdc: Dec, szi: Dec, fundingRate: Dec }),
})

const FundingRate = Schema.Struct({ time: Millis, fundingRate: Dec, premium: Dec })

const Fees = Schema.Struct({
  userCrossRate: Dec,
  userAddRate: Dec,
  userSpotCrossRate: omittable(Dec),
  userSpotAddRate: omittable(Dec),
})

const RateLimit = Schema.Struct({
  cumVlm: Dec,
  nRequestsUsed: Count,
  nRequestsCap: Count,
  nRequestsSurplus: omittable(Count),
})

const Leverage = Schema.Struct({ leverage: Wire.Position.fields.leverage })

const Agent = Schema.Struct({ address: Schema.String, name: Schema.String, validUntil: omittable(Millis) })
const SubAccount = Schema.Struct({ name: Schema.String, subAccountUser: Schema.String })
const VaultEquity = Schema.Struct({ vaultAddress: Schema.String, equity: Dec, lockedUntilTimestamp: omittable(Millis) })

const Twap = Schema.Struct({
  time: Count,
  twapId: omittable(Count),
  state: Schema.Struct({
    coin: Schema.String,
    side: Wire.Order.fields.side,
    sz: Dec,
    executedSz: Dec,
    minutes: Count,
    timestamp: Millis,
  }),
  status: Schema.Struct({ status: Schema.String }),
})

export const makeRequests = ({ method }: Info) => ({
  accountState: method("clearinghouseState", AccountState),
  spotState: method("spotClearinghouseState", SpotState),
  dexMeta: method("meta", Schema.Struct({ ...Wire.Meta.fields, collateralToken: Count })),
  tokens: method("spotMeta", Schema.Struct({ tokens: Schema.Array(Token) })),
  freeMargin: method("activeAssetData", Schema.Struct({ availableToTrade: Schema.Tuple(Dec, Dec) })),
  venueTime: method("clearinghouseState", Schema.Struct({ time: Millis })),
  metaAndAssetCtxs: method("metaAndAssetCtxs", Schema.Tuple(Wire.Meta, Schema.Array(MarketContext))),
  userRole: method("userRole", Role),
  userAbstraction: method("userAbstraction", Schema.String),
  userFunding: method("userFunding", Schema.Array(FundingPayment)),
  fundingHistory: method("fundingHistory", Schema.Array(FundingRate)),
  userFees: method("userFees", Fees),
  userRateLimit: method("userRateLimit", RateLimit),
  activeAssetData: method("activeAssetData", Leverage),
  extraAgents: method("extraAgents", Schema.Array(Agent)),
  subAccounts: method("subAccounts", Schema.NullOr(Schema.Array(SubAccount))),
  userVaultEquities: method("userVaultEquities", Schema.Array(VaultEquity)),
  twapHistory: method("twapHistory", Schema.Array(Twap)),
})

export type Requests = ReturnType<typeof makeRequests>

/** The most rows in one reply of a funding history. */
const pageSize = 500

/** All rows from a time on, oldest first. A page starts at the last one's final time, which several rows can share. */
export const rowsSince = Effect.fnUntraced(function* <Row extends { readonly time: number }, E>(
  since: number,
  page: (startTime: number) => Effect.Effect<ReadonlyArray<Row>, E>,
  coinOf: (row: Row) => string,
): Effect.fn.Return<ReadonlyArray<Row>, E> {
  const found = new Map<string, Row>()
  let startTime = since
  while (true) {
    const rows = yield* page(startTime)
    const before = found.size
    for (const row of rows) found.set(`${row.time} ${coinOf(row)}`, row)
    if (rows.length < pageSize || found.size === before) return [...found.values()].sort((a, b) => a.time - b.time)
    startTime = Math.max(...rows.map(({ time }) => time))
  }
})

/** An agent's address reads as an empty account, and its orders land on another. */
export interface Agents {
  /** The account that a key's actions land on, or nothing while the venue does not know the key. */
  readonly accountOf: (address: string) => Effect.Effect<string | undefined, InfoError>
  /** For an address that read as empty. It asks once, since the request weighs 60. */
  readonly warnIfAgent: (address: string) => Effect.Effect<void>
  /** Gives a list that was read for an address, with that warning if it is empty. */
  readonly checked: <A>(address: string, list: ReadonlyArray<A>) => Effect.Effect<ReadonlyArray<A>>
}

export const makeAgents = ({ userRole }: Requests): Agents => {
  const warnings = new RecentMap<string, Effect.Effect<void, InfoError>>(1_000)

  const accountOf: Agents["accountOf"] = (address) =>
    Effect.map(userRole({ user: address }), ({ role, data }) =>
      role === "agent" ? data?.user?.toLowerCase() : role === "missing" ? undefined : address,
    )

  const warn = (address: string): Effect.Effect<void, InfoError> =>
    Effect.flatMap(accountOf(address), (account) =>
      account === undefined || account === address
        ? Effect.void
        : Effect.logWarning(
            `${address} is an agent of ${account}, so it reads as an empty account. Pass ${account} as address.`,
          ),
    )

  const warnIfAgent: Agents["warnIfAgent"] = (address) =>
    Effect.suspend(() => {
      const warning = warnings.get(address) ?? once(warn(address))
      warnings.set(address, warning)
      return Effect.ignoreLogged(warning)
    })

  return {
    accountOf,
    warnIfAgent,
    checked: (address, list) => (list.length > 0 ? Effect.succeed(list) : Effect.as(warnIfAgent(address), list)),
  }
}
