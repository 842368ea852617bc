/** What the venue charges and allows an account, and who is tied to it. */
import type { BigDecimal } from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { NameArg } from "../../../schema/arguments.js"
import { orEmpty } from "../arguments.js"
import type { Connection } from "../connection.js"
import { type AccountRead, type MakeRead, Whose, whoseField } from "./accountRead.js"
import type { ReadError } from "./markets.js"
import type { Requests } from "./requests.js"

/** As fractions of a fill's value. A negative one is a rebate. */
export interface Fees {
  readonly taker: BigDecimal
  readonly maker: BigDecimal
  readonly spotTaker?: BigDecimal
  readonly spotMaker?: BigDecimal
}

/** An account may send 10,000 orders or other items, and one more for each USDC traded. After that, one in 10 s. */
export interface RequestBudget {
  readonly remaining: number
  readonly used: number
  readonly cap: number
  readonly tradedVolume: BigDecimal
}

export interface SettingsReads {
  readonly fees: AccountRead<Fees>
  readonly requestBudget: AccountRead<RequestBudget>
  /** What a new position in a market would have. */
  readonly leverage: (
    options: Whose & { readonly symbol: string },
  ) => Effect.Effect<{ readonly leverage: number; readonly marginMode: "CROSS" | "ISOLATED" }, ReadError>
  /** The named ones. */
  readonly agents: AccountRead<
    ReadonlyArray<{ readonly address: string; readonly name: string; readonly validUntil?: DateTime.Utc }>
  >
  readonly subAccounts: AccountRead<ReadonlyArray<{ readonly address: string; readonly name: string }>>
  /** The vaults that the account has money in. */
  readonly vaultEquities: AccountRead<
    ReadonlyArray<{ readonly address: string; readonly equity: BigDecimal; readonly lockedUntil?: DateTime.Utc }>
  >
}

export const makeSettingsReads = ({ markets }: Connection, requests: Requests, read: MakeRead): SettingsReads => ({
  fees: orEmpty(
    read("fees", Whose, (user) =>
      Effect.map(requests.userFees({ user }), (fees) => ({
        taker: fees.userCrossRate,
        maker: fees.userAddRate,
        ...(fees.userSpotCrossRate && { spotTaker: fees.userSpotCrossRate }),
        ...(fees.userSpotAddRate && { spotMaker: fees.userSpotAddRate }),
      })),
    ),
  ),
  requestBudget: orEmpty(
    read("requestBudget", Whose, (user) =>
      Effect.map(requests.userRateLimit({ user }), ({ cumVlm, nRequestsUsed, nRequestsCap, nRequestsSurplus = 0 }) => ({
        remaining: Math.max(0, nRequestsCap - nRequestsUsed) + nRequestsSurplus,
        used: nRequestsUsed,
        cap: nRequestsCap,
        tradedVolume: cumVlm,
      })),
    ),
  ),
  leverage: read(
    "leverage",
    Schema.Struct({ ...whoseField, symbol: NameArg }),
    Effect.fnUntraced(function* (user, { symbol }) {
      const { leverage } = yield* requests.activeAssetData({ user, coin: (yield* markets.find(symbol)).coin })
      return { leverage: leverage.value, marginMode: leverage.type === "isolated" ? "ISOLATED" : "CROSS" } as const
    }),
  ),
  agents: orEmpty(
    read("agents", Whose, (user) =>
      Effect.map(requests.extraAgents({ user }), (agents) =>
        agents.map(({ validUntil, ...agent }) => ({
          ...agent,
          ...(validUntil !== undefined && { validUntil: DateTime.unsafeMake(validUntil) }),
        })),
      ),
    ),
  ),
  subAccounts: orEmpty(
    read("subAccounts", Whose, (user) =>
      Effect.map(requests.subAccounts({ user }), (all) =>
        (all ?? []).map(({ subAccountUser: address, name }) => ({ address, name })),
      ),
    ),
  ),
  vaultEquities: orEmpty(
    read("vaultEquities", Whose, (user) =>
      Effect.map(requests.userVaultEquities({ user }), (all) =>
        all.map(({ vaultAddress: address, equity, lockedUntilTimestamp: until }) => ({
          address,
          equity,
          ...(until !== undefined && { lockedUntil: DateTime.unsafeMake(until) }),
        })),
      ),
    ),
  ),
})
