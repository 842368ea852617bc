/** The Hyperliquid sandbox's options, controls and ledger, as users see them. */

import type { DurationInput } from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import type { Json } from "../../../schema/codec/Json.js"
import type * as Decimal from "../../../schema/market/Decimal.js"
import type * as Net from "../../net/networkControls.js"
import type { Network } from "./signerRecovery.js"
import type { ActionReply } from "./wireActions.js"

/** A kind of request, over HTTP or over the socket. */
export type Route = "exchange" | "info" | "other"

/** Faults drawn at random. The same seed and the same requests give the same faults. */
export type RandomFaults = Net.RandomFaults<Route>

/** The terms of a perpetual. For BTC, ETH and SOL, what is left out stays as it is. */
export interface MarketOptions {
  /** The places of a size, from 0 to 6. By default 2. */
  readonly szDecimals?: number | undefined
  /** By default 10. */
  readonly maxLeverage?: number | undefined
  readonly onlyIsolated?: boolean | undefined
  /** The most that the longs may hold together, in coins. By default there is no cap. */
  readonly maxOpenInterest?: Decimal.Input | undefined
}

/** The shape of a seeded past. */
export interface HistoryOptions {
  /** By default 1. The same seed and starting time give the same past. */
  readonly seed?: number | undefined
  /** The standard deviation of one minute's move, as a share of the price, up to 0.01. By default 0.0008. */
  readonly volatility?: number | undefined
}

/** How a sandbox starts. */
export interface Options {
  /** Whose signatures it takes. By default `"testnet"`, so that nothing signed for it is valid on mainnet. */
  readonly network?: Network | undefined
  /**
   * By default `"instant"`: a block for each action. Otherwise replies wait for their block.
   * With `every`, a `Gtc`, an `Ioc` and a cancel that is not fast take two blocks, so a later action can overtake them.
   */
  readonly blocks?: "instant" | "manual" | { readonly every: DurationInput } | undefined
  /** Prices by coin. By default BTC is 60000, ETH 2000 and SOL 100. A price for another coin lists it. */
  readonly prices?: Readonly<Record<string, Decimal.Input>> | undefined
  /**
   * Gives each coin a made-up past that leads up to its price: the last 5,000 candles of each interval and hourly
   * funding, over at most 5,000 days. Off by default. Under `TestClock`, set the time first.
   */
  readonly history?: boolean | HistoryOptions | undefined
  /** Terms by coin. */
  readonly markets?: Readonly<Record<string, MarketOptions>> | undefined
  /**
   * Builder dexes by name, with the token that backs each, by default USDC. A price for a coin such as `xyz:TSLA` lists
   * that market, and its dex too.
   */
  readonly builderDexes?: Readonly<Record<string, { readonly collateral?: string | undefined }>> | undefined
  /**
   * Spot tokens beside USDC, which can be held and not traded. `price` is by default 1. `ltv` is the share of its value
   * that counts under portfolio margin, by default none.
   */
  readonly tokens?:
    | Readonly<Record<string, { readonly price?: Decimal.Input | undefined; readonly ltv?: Decimal.Input | undefined }>>
    | undefined
  /** Whether new accounts are unified, as most on the venue are: their money shows as spot USDC. Off by default. */
  readonly unified?: boolean | undefined
  /** Whether the sandbox quotes around each mark, as it does by default. Without quotes the books start empty. */
  readonly quotes?: boolean | undefined
  /** By default 0.00015 for a maker and 0.00045 for a taker. A negative rate is a rebate. */
  readonly fees?: { readonly maker: Decimal.Input; readonly taker: Decimal.Input } | undefined
  readonly faults?: RandomFaults | undefined
  /** Enforces the limits on an IP address, on sockets and on an account's actions. Off by default. */
  readonly rateLimit?: boolean | undefined
  /** The action items that an account may send before it has traded. Giving it enforces it. By default 10,000. */
  readonly requestBudget?: number | undefined
  /** By default 1000. */
  readonly maxOpenOrders?: number | undefined
  /** How far behind the chain the API's view of users is. By default no time. */
  readonly infoLag?: DurationInput | undefined
  /**
   * Under `TestClock`, this SDK's sockets rest when nothing has happened for a minute: no ping is sent
   * and no unchanged state is repeated, so idle weeks pass quickly. On by default.
   */
  readonly pauseWhenIdle?: boolean | undefined
}

/** What to add to an account, in USD. */
export interface Funds {
  /** On the perps side. */
  readonly margin?: Decimal.Input | undefined
  /** The builder dex that `margin` is for, in its collateral. By default the main one. */
  readonly dex?: string | undefined
  /** Other spot tokens than USDC, by name. */
  readonly balances?: Readonly<Record<string, Decimal.Input>> | undefined
  /** On the spot side. */
  readonly spot?: Decimal.Input | undefined
  /** Past volume. `scheduleCancel` needs 1,000,000, and each dollar is one more request. */
  readonly volume?: Decimal.Input | undefined
  /** Makes the account unified, or standard again. In a unified one, `margin` and `spot` are the same balance. */
  readonly unified?: boolean | undefined
  /** Puts the account on portfolio margin, or takes it off. */
  readonly portfolioMargin?: boolean | undefined
}

/** A fill in wire form. */
export type Fill = Readonly<{
  coin: string
  px: string
  sz: string
  side: "B" | "A"
  time: number
  startPosition: string
  dir: string
  closedPnl: string
  hash: string
  oid: number
  crossed: boolean
  fee: string
  tid: number
  feeToken: string
  twapId: null
  cloid?: string
  builderFee?: string
  liquidation?: Readonly<{ liquidatedUser: string; markPx: string; method: "market" | "backstop" }>
}>

/** An action that ran: its signature, nonce and expiry were good. Its orders may still have been refused. */
export interface LedgerAction {
  readonly height: number
  /** The venue's, in milliseconds. */
  readonly time: number
  /** The account that it acted on. */
  readonly user: string
  /** Absent from what `executeAs` ran, as `nonce` is. */
  readonly signer: string | undefined
  readonly nonce: number | undefined
  /** As it was posted. */
  readonly action: Json
  readonly reply: ActionReply
}

/** An order as one change left it. `sz` is what remains, and is negative for a sell. */
export type LedgerOrder = Readonly<{
  height: number
  user: string
  coin: string
  oid: number
  limitPx: string
  sz: string
  status: string
  /** Whether it waits for its trigger price. */
  isTrigger: boolean
  triggerPx?: string
  /** For an entry's stop, which is not armed while that entry rests. */
  entryOid?: number
}>

/** What really happened, oldest first, whatever the API's lag. Addresses are in lower case. */
export interface Ledger extends Net.Traffic<Route> {
  readonly height: number
  readonly actions: ReadonlyArray<LedgerAction>
  /** Every fill but those of the sandbox's own maker and taker. */
  readonly fills: ReadonlyArray<Fill & { readonly user: string; readonly height: number }>
  /** Every change of an order, also the partial fills that `orderUpdates` leaves out. */
  readonly orders: ReadonlyArray<LedgerOrder>
  /** How many actions wait for a block. */
  readonly pending: number
}

/** What a test can do to the sandbox. A control that changes the exchange runs at once, in a block of its own. */
export interface Controls extends Net.NetworkControls<Route> {
  readonly network: Network

  /** Adds to an account, which comes into being if it is new. */
  readonly fund: (address: string, funds: Funds) => Effect.Effect<void, InvalidInput>
  /** Lets a key trade for an account, as `approveAgent` does. */
  readonly approveAgent: (address: string, agent: string, name?: string) => Effect.Effect<void, InvalidInput>
  /** Opens an empty sub-account, and gives its address. */
  readonly createSubAccount: (master: string, name: string) => Effect.Effect<string, InvalidInput>
  /** Opens an empty vault that `leader` trades for, and gives its address. */
  readonly createVault: (leader: string, name: string) => Effect.Effect<string, InvalidInput>
  /** Runs a wire-form action on an account, with no signature or nonce, and gives the venue's reply. */
  readonly executeAs: (address: string, action: Json) => Effect.Effect<ActionReply, InvalidInput>
  /** Answers a wire-form `/info` request, with no fault or rate limit. */
  readonly info: (request: Json) => Effect.Effect<Json, InvalidInput>

  /** Sets the mark, and the oracle to the same unless it is given. Triggers and liquidations follow; no order fills. A token goes by its pair, such as `HYPE/USDC`. */
  readonly setPrice: (
    coin: string,
    price: Decimal.Input,
    options?: { readonly oracle?: Decimal.Input | undefined },
  ) => Effect.Effect<void, InvalidInput>

  /** Makes a block of the actions that wait, and gives its height. */
  readonly makeBlock: Effect.Effect<number>
  readonly ledger: Effect.Effect<Ledger>

  /** Sets how late later blocks reach the reads and channels of users, and their `time`. With 0 they catch up. */
  readonly setInfoLag: (lag: DurationInput) => Effect.Effect<void, InvalidInput>
  /** Makes `orderStatus` alone answer `unknownOid` for orders younger than this, which may be infinite. */
  readonly setOrderStatusLag: (lag: DurationInput) => Effect.Effect<void, InvalidInput>
}
