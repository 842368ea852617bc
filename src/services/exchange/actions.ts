/** Each thing that an account can do, as a checked message. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError } from "../../errors/request.js"
import { once } from "../../internal/shared.js"
import {
  BaseUnitsArg,
  NonNegativeDecimalArg,
  PositiveBaseUnitsArg,
  PositiveDecimalArg,
  U32Arg,
} from "../../schema/codec/arguments.js"
import { mapWithKeys } from "../../schema/codec/combinators.js"
import { checkInput, describe } from "../../schema/codec/input.js"
import type { Json } from "../../schema/codec/Json.js"
import type { Coins, Message } from "../../schema/dango/Message.js"
import type * as Order from "../../schema/dango/Order.js"
import { Address, Denom } from "../../schema/dango/Scalar.js"
import { type Remote, RemoteAddressArg, RemoteArg } from "../../schema/dango/wireMessage.js"
import type * as Decimal from "../../schema/market/Decimal.js"
import type * as Info from "../Info.js"
import { checkUser } from "../queries/contractQuery.js"
import * as Factory from "../queries/factory.js"
import * as Orders from "./orderMessages.js"

/** A withdrawal to another chain. `amount` is in base units and includes the gateway's fee. */
export interface RemoteTransfer {
  readonly denom: string
  readonly amount: bigint
  readonly remote: Remote
  /** An EVM address, or any other as 64 hex digits. */
  readonly recipient: string
}

/** The argument of each action. */
export interface Inputs {
  /** Moves USDC from the bank into margin, in base units: $1.50 is `1_500_000n`. `to` credits another account. */
  readonly depositMargin: bigint | { readonly amount: bigint; readonly to: string }
  /** Moves margin back to the bank, in USD: $1.50 is `"1.5"`. */
  readonly withdrawMargin: Decimal.Input
  /** Places an order of either kind. */
  readonly submitOrder: Order.Order
  /**
   * Places a market order.
   *
   * @example
   * ```ts
   * const sell = { pairId: "perp/ethusd", size: "-0.5", maxSlippage: "0.002" }
   * const { txHash } = yield* exchange.submitMarketOrder(sell, { idempotencyKey: "exit-17" })
   * const { fills } = yield* exchange.waitForTx(txHash)
   * ```
   */
  readonly submitMarketOrder: Order.Market
  /**
   * Places a limit order.
   *
   * @example
   * ```ts
   * const { txHash } = yield* exchange.submitLimitOrder({ pairId: "perp/ethusd", size: "0.5", limitPrice: "1950" })
   * const { orderIds } = yield* exchange.waitForTx(txHash)
   * ```
   */
  readonly submitLimitOrder: Order.Limit
  /** Cancels a resting order by its id or client id, or all of them. */
  readonly cancelOrder: Order.Cancel
  /**
   * Submits and cancels in order. Either all of it happens or none.
   *
   * @example
   * ```ts
   * yield* exchange.batchUpdateOrders([
   *   { cancel: "all" },
   *   { submitLimit: { pairId: "perp/ethusd", size: "1", limitPrice: "1990", timeInForce: "POST" } },
   * ])
   * ```
   */
  readonly batchUpdateOrders: ReadonlyArray<Order.BatchAction>
  /** Sets a take-profit or stop-loss on an open position. */
  readonly submitConditionalOrder: Order.Conditional
  /** Removes take-profits and stop-losses. */
  readonly cancelConditionalOrder: Order.CancelConditional
  /** Moves USD from margin into the vault, for shares. */
  readonly addLiquidity: { readonly amount: Decimal.Input; readonly minSharesToMint?: bigint | undefined }
  /** Burns vault shares. Their value returns to margin by itself after the cooldown. */
  readonly removeLiquidity: bigint
  /** Names this user's referrer, by user index or username. It cannot be changed. */
  readonly setReferral: number | string
  /** Becomes a referrer, and gives this share of the commission to referees: 0 to 0.5, and only ever raised. */
  readonly setFeeShareRatio: Decimal.Input
  /** Liquidates the account at an address. Anyone may. */
  readonly liquidate: string
  /** Sends coins, in base units, to an address on this chain. */
  readonly transfer: { readonly to: string; readonly coins: Coins }
  /** Asks the gateway for a withdrawal. The coins stay in escrow until it is approved. */
  readonly transferRemote: RemoteTransfer
}

/** Each action as its message, to be combined, signed or sent by hand. */
export type Prepare = {
  readonly [Name in keyof Inputs]: (input: Inputs[Name]) => Effect.Effect<Message, InvalidInput | RequestError>
}

// Margin is held in this one token, which the contract takes to be worth $1.
const settlementDenom = "bridge/usdc"

const checkBaseUnits = checkInput(PositiveBaseUnitsArg, "amount")
const checkDepositTo = checkInput(Schema.Struct({ amount: PositiveBaseUnitsArg, to: Address }), "deposit")
const checkUsd = checkInput(PositiveDecimalArg, "amount")
const checkLiquidity = checkInput(
  Schema.Struct({ amount: PositiveDecimalArg, minSharesToMint: Schema.optional(BaseUnitsArg) }),
  "options",
)
const checkShares = checkInput(PositiveBaseUnitsArg, "shares")
const checkRatio = checkInput(NonNegativeDecimalArg, "shareRatio")
const checkReferrer = checkInput(U32Arg, "referrer")
const checkTransfer = checkInput(
  Schema.Struct({
    to: Address,
    coins: mapWithKeys(Denom, PositiveBaseUnitsArg).pipe(
      Schema.filter((coins) => Object.keys(coins).length > 0 || "expected at least one coin"),
    ),
  }),
  "transfer",
)

export const checkRemoteTransfer = checkInput(
  Schema.Struct({ denom: Denom, amount: PositiveBaseUnitsArg, remote: RemoteArg, recipient: RemoteAddressArg }),
  "transfer",
)

export const makePrepare = (info: Info.Service, userIndex: number): Prepare => {
  const addresses = once(Effect.map(info.appConfig, (config) => config.addresses))

  const execute = (contract: "perps" | "gateway", msg: Json, funds: Readonly<Record<string, string>> = {}) =>
    Effect.map(addresses, (known): Message => ({ execute: { contract: known[contract], msg, funds } }))

  const perps = <E>(msg: Effect.Effect<Json, E>) => Effect.flatMap(msg, (msg) => execute("perps", msg))

  const indexOfUser = (referrer: number | string): Effect.Effect<number, InvalidInput | RequestError> =>
    typeof referrer === "string"
      ? Effect.flatMap(Factory.userByName(info, referrer, "referrer"), (user) =>
          Option.isSome(user)
            ? Effect.succeed(user.value.index)
            : new InvalidInput({ field: "referrer", reason: `no user is named ${describe(referrer)}` }),
        )
      : checkReferrer(referrer)

  return {
    depositMargin: (input) => {
      const deposit: Either.Either<{ amount: string; to?: Address }, InvalidInput> = Predicate.hasProperty(
        input,
        "amount",
      )
        ? checkDepositTo(input)
        : Either.all({ amount: checkBaseUnits(input) })
      return Effect.flatMap(deposit, ({ amount, to }) =>
        execute("perps", { trade: { deposit: { to } } }, { [settlementDenom]: amount }),
      )
    },
    withdrawMargin: (usd) => perps(Either.map(checkUsd(usd), (amount) => ({ trade: { withdraw: { amount } } }))),
    submitOrder: (order) => perps(Orders.submitOrder(order)),
    submitMarketOrder: (order) => perps(Orders.submitMarketOrder(order)),
    submitLimitOrder: (order) => perps(Orders.submitLimitOrder(order)),
    cancelOrder: (which) => perps(Orders.cancelOrder(which)),
    batchUpdateOrders: (actions) => perps(Orders.batchUpdateOrders(actions)),
    submitConditionalOrder: (order) => perps(Orders.submitConditionalOrder(order)),
    cancelConditionalOrder: (which) => perps(Orders.cancelConditionalOrder(which)),
    addLiquidity: (input) =>
      perps(
        Either.map(checkLiquidity(input), ({ amount, minSharesToMint }) => ({
          vault: { add_liquidity: { amount, min_shares_to_mint: minSharesToMint } },
        })),
      ),
    removeLiquidity: (shares) =>
      perps(Either.map(checkShares(shares), (shares_to_burn) => ({ vault: { remove_liquidity: { shares_to_burn } } }))),
    setReferral: (who) =>
      perps(
        Effect.map(indexOfUser(who), (referrer) => ({ referral: { set_referral: { referrer, referee: userIndex } } })),
      ),
    setFeeShareRatio: (ratio) =>
      perps(Either.map(checkRatio(ratio), (share_ratio) => ({ referral: { set_fee_share_ratio: { share_ratio } } }))),
    liquidate: (address) => perps(Either.map(checkUser(address), (user) => ({ maintain: { liquidate: { user } } }))),
    transfer: (input) => Either.map(checkTransfer(input), ({ to, coins }) => ({ transfer: { [to]: coins } })),
    transferRemote: (input) =>
      Effect.flatMap(checkRemoteTransfer(input), ({ denom, amount, remote, recipient }) =>
        execute("gateway", { transfer_remote: { remote, recipient } }, { [denom]: amount }),
      ),
  }
}
