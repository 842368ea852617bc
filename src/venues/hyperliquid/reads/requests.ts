/** The `POST /info` requests that only the client makes, with their replies under the venue's own names. */
import * as Schema from "effect/Schema"
import { FromText as Dec } from "../../../schema/Decimal.js"
import { Count } from "../../../schema/Scalar.js"
import { omittable } from "../../../schema/snake.js"
import { heavy, history, type Info, light } from "../info.js"
import * as Wire from "../wire.js"

const { Millis } = Wire

const Summary = Schema.Struct({ accountValue: Dec, totalMarginUsed: Dec, totalNtlPos: omittable(Dec) })

export const AccountState = Schema.Struct({
  ...Wire.PerpsState.fields,
  marginSummary: Summary,
  crossMarginSummary: Summary,
  crossMaintenanceMarginUsed: omittable(Dec),
  withdrawable: Dec,
})
export type AccountState = typeof AccountState.Type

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
  accountState: method("clearinghouseState", AccountState, light),
  venueTime: method("clearinghouseState", Schema.Struct({ time: Millis }), light),
  metaAndAssetCtxs: method("metaAndAssetCtxs", Schema.Tuple(Wire.Meta, Schema.Array(MarketContext)), heavy),
  userRole: method("userRole", Role, { base: 60 }),
  userAbstraction: method("userAbstraction", Schema.String, heavy),
  userFunding: method("userFunding", Schema.Array(FundingPayment), history),
  fundingHistory: method("fundingHistory", Schema.Array(FundingRate), history),
  userFees: method("userFees", Fees, heavy),
  userRateLimit: method("userRateLimit", RateLimit, heavy),
  activeAssetData: method("activeAssetData", Leverage, heavy),
  extraAgents: method("extraAgents", Schema.Array(Agent), heavy),
  subAccounts: method("subAccounts", Schema.NullOr(Schema.Array(SubAccount)), heavy),
  userVaultEquities: method("userVaultEquities", Schema.Array(VaultEquity), heavy),
  twapHistory: method("twapHistory", Schema.Array(Twap), history),
})

export type Requests = ReturnType<typeof makeRequests>
