/** Leverage, isolated margin, and USDC between an account's own pockets. */

import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { NameArg } from "../../../schema/codec/arguments.js"
import { toUnits } from "../../../schema/codec/decimalText.js"
import { Address } from "../../../schema/dango/Scalar.js"
import type * as Decimal from "../../../schema/market/Decimal.js"
import { decimalArg, method, refuse, type SendOptions, sendFields } from "../arguments.js"
import { findInstrument } from "../markets.js"
import { type Sender, sendOne } from "../sending/calls.js"
import type { Failure, Prepared, SendContext, SendError } from "../sending/context.js"
import { repeatable, type Trace, untraceable } from "../sending/journalRow.js"
import type { OwnerAction } from "../signing.js"

/** The venue applies such an action to the signer's own account, even when the signer is another's agent. */
export const asOwner = (
  { signer, masterAddress }: SendContext,
  action: OwnerAction,
  trace: Trace,
): Effect.Effect<Prepared, InvalidInput> =>
  masterAddress === signer.address
    ? Effect.succeed({ action, trace })
    : refuse("secret", `is the key of ${signer.address}, an agent. This needs the key of ${masterAddress} itself`)

type Send<Input> = (input: Input & SendOptions) => Effect.Effect<void, SendError>

export interface Margin {
  /** `leverage` is a whole number. `marginMode` cannot change while a position is open. */
  readonly setLeverage: Send<{
    readonly symbol: string
    readonly leverage: number
    readonly marginMode: "CROSS" | "ISOLATED"
  }>
  /** Adds USDC to an isolated position, or with a negative `amount` takes it out. */
  readonly adjustIsolatedMargin: Send<{ readonly symbol: string; readonly amount: Decimal.Input }>
  /** Moves USDC between spot and perps. It needs the account's own key. */
  readonly transferUsdc: Send<{ readonly amount: Decimal.Input; readonly to: "spot" | "perps" }>
  /** Moves perps USDC from the master account `to` a sub-account of its own, or back `from` one. */
  readonly transferSubAccount: Send<
    { readonly amount: Decimal.Input } & ({ readonly to: string } | { readonly from: string })
  >
}

const usdcPlaces = 6

const millionths = (value: BigDecimal.BigDecimal): number => Number(toUnits(value, usdcPlaces))

const usdcArg = (holds: (value: BigDecimal.BigDecimal) => boolean, sign: string) =>
  decimalArg(
    (value) => holds(value) && Number.isSafeInteger(millionths(value)),
    `must be ${sign}, with at most 6 decimal places, and below 9 billion`,
  )

const UsdcArg = usdcArg(BigDecimal.isPositive, "above zero")

const LeverageArg = Schema.Struct({
  symbol: NameArg,
  leverage: Schema.Number,
  marginMode: Schema.Literal("CROSS", "ISOLATED"),
  ...sendFields,
})
const AdjustmentArg = Schema.Struct({
  symbol: NameArg,
  amount: usdcArg((value) => !BigDecimal.isZero(value), "above or below zero"),
  ...sendFields,
})
const TransferArg = Schema.Struct({ amount: UsdcArg, to: Schema.Literal("spot", "perps"), ...sendFields })
const SubAccountTransferArg = Schema.Struct({
  amount: UsdcArg,
  to: Schema.optional(Address),
  from: Schema.optional(Address),
  ...sendFields,
})

export const makeMargin = (context: SendContext, sender: Sender): Margin => {
  const perpetual = (symbol: string) =>
    Effect.tap(findInstrument(context.connection.markets, symbol, "now"), ({ asset }) =>
      asset.market === "perp" ? Effect.void : refuse("symbol", "must be a perpetual"),
    )

  const leverage = Effect.fnUntraced(function* (input: typeof LeverageArg.Type): Effect.fn.Return<Prepared, Failure> {
    const { leverage, marginMode } = input
    const { assetIndex: asset, maxLeverage = 1_000, onlyIsolated } = yield* perpetual(input.symbol)
    if (!Number.isInteger(leverage) || leverage < 1 || leverage > maxLeverage) {
      return yield* refuse("leverage", `expected a whole number from 1 to ${maxLeverage}`)
    }
    if (onlyIsolated && marginMode === "CROSS") return yield* refuse("marginMode", "must be ISOLATED on this market")
    return { action: { type: "updateLeverage", asset, isCross: marginMode === "CROSS", leverage }, trace: repeatable }
  })

  const adjustment = ({ symbol, amount }: typeof AdjustmentArg.Type): Effect.Effect<Prepared, Failure> =>
    Effect.map(perpetual(symbol), ({ assetIndex: asset }) => {
      const ntli = millionths(BigDecimal.unsafeFromString(amount))
      return { action: { type: "updateIsolatedMargin", asset, isBuy: true, ntli }, trace: untraceable }
    })

  const transfer = ({ amount, to }: typeof TransferArg.Type): Effect.Effect<Prepared, Failure> => {
    // Such an action has no `vaultAddress`, so a sub-account is named after the amount.
    const text = context.vaultAddress === undefined ? amount : `${amount} subaccount:${context.vaultAddress}`
    return asOwner(context, { type: "usdClassTransfer", amount: text, toPerp: to === "perps" }, untraceable)
  }

  const subAccountTransfer = (input: typeof SubAccountTransferArg.Type): Effect.Effect<Prepared, Failure> => {
    const { amount, to, from } = input
    const subAccountUser = to ?? from
    if (subAccountUser === undefined || (to && from)) return refuse("to", "give exactly one of to and from")
    const usd = millionths(BigDecimal.unsafeFromString(amount))
    const action = { type: "subAccountTransfer", subAccountUser, isDeposit: to !== undefined, usd } as const
    return Effect.succeed({ action, trace: untraceable })
  }

  return {
    setLeverage: method("setLeverage", LeverageArg, (input) => {
      const tags = [`leverage ${input.symbol}`]
      return Effect.asVoid(
        sendOne(sender, { name: "setLeverage", input, leaves: tags, removes: tags, prepare: leverage(input) }),
      )
    }),
    adjustIsolatedMargin: method("adjustIsolatedMargin", AdjustmentArg, (input) =>
      Effect.asVoid(sendOne(sender, { name: "adjustIsolatedMargin", input, prepare: adjustment(input) })),
    ),
    transferUsdc: method("transferUsdc", TransferArg, (input) =>
      Effect.asVoid(sendOne(sender, { name: "transferUsdc", input, prepare: transfer(input) })),
    ),
    transferSubAccount: method("transferSubAccount", SubAccountTransferArg, (input) =>
      Effect.asVoid(sendOne(sender, { name: "transferSubAccount", input, prepare: subAccountTransfer(input) })),
    ),
  }
}
