/** An account's mode, leverage and isolated margin, and money between its own balances. */

import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { NameArg } from "../../../schema/codec/arguments.js"
import { toUnits } from "../../../schema/codec/decimalText.js"
import { refuse } from "../../../schema/codec/input.js"
import { Address } from "../../../schema/dango/Scalar.js"
import type * as Decimal from "../../../schema/market/Decimal.js"
import { decimalArg, method, type SendOptions, sendFields } from "../arguments.js"
import { findInstrument } from "../markets.js"
import { makeRequests } from "../reads/requests.js"
import { type Sender, sendOne } from "../sending/calls.js"
import type { Failure, Prepared, SendContext, SendError } from "../sending/context.js"
import { repeatable, type Trace, untraceable } from "../sending/journalRow.js"
import type { OwnerAction } from "../signing.js"
import { type AccountMode, isPooled, readMode, usdc, wireModes } from "./funds.js"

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
  /** Moves a standard account's USDC between spot and perps. It needs the account's own key. */
  readonly transferUsdc: Send<{ readonly amount: Decimal.Input; readonly to: "spot" | "perps" }>
  /**
   * Moves a standard account's margin `to` a builder dex, or back `from` one. The other side is the main dex if the
   * collateral is USDC, and otherwise the spot balance. It needs the account's own key.
   */
  readonly transferDexMargin: Send<
    { readonly amount: Decimal.Input } & ({ readonly to: string } | { readonly from: string })
  >
  /** It needs the account's own key. The venue goes back to `standard` only with no position or order open. */
  readonly setAccountMode: Send<{ readonly mode: Exclude<AccountMode, "dexAbstraction"> }>
  /**
   * Moves USDC margin from the master account `to` a sub-account of its own, or back `from` one. Unless the master is a
   * standard account, it needs the master's own key.
   */
  readonly transferSubAccount: Send<
    { readonly amount: Decimal.Input } & ({ readonly to: string } | { readonly from: string })
  >
}

/** Where money lies: on a dex, or on `"spot"`. */
type Balance = readonly [account: string, dex: string]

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
const eitherWayArg = <Place extends string>(place: Schema.Schema<Place, string>) =>
  Schema.Struct({ amount: UsdcArg, to: Schema.optional(place), from: Schema.optional(place), ...sendFields }).pipe(
    Schema.filter(({ to, from }) => !to !== !from || { path: ["to"], message: "give exactly one of to and from" }),
  )
const SubAccountTransferArg = eitherWayArg(Address)
const DexTransferArg = eitherWayArg(NameArg)
const ModeArg = Schema.Struct({ mode: Schema.Literal("standard", "unified", "portfolioMargin"), ...sendFields })

export const makeMargin = (context: SendContext, sender: Sender): Margin => {
  const { connection, masterAddress, vaultAddress } = context
  const requests = makeRequests(connection.info)
  const user = vaultAddress ?? masterAddress

  const perpetual = (symbol: string) =>
    Effect.tap(findInstrument(connection.markets, symbol, "now"), ({ asset }) =>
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
    const text = vaultAddress === undefined ? amount : `${amount} subaccount:${vaultAddress}`
    return asOwner(context, { type: "usdClassTransfer", amount: text, toPerp: to === "perps" }, untraceable)
  }

  const isPooledAt = (address: string): Effect.Effect<boolean, Failure> =>
    Effect.map(readMode(requests, address), isPooled)

  const sendAsset = Effect.fnUntraced(function* (
    amount: string,
    index: number,
    [source, sourceDex]: Balance,
    [destination, destinationDex]: Balance,
  ): Effect.fn.Return<Prepared, Failure> {
    const found = (yield* requests.tokens()).tokens.find((token) => token.index === index)
    if (found === undefined) return yield* refuse("amount", "is in a token that is not listed")
    const [token, fromSubAccount] = [`${found.name}:${found.tokenId}`, source === masterAddress ? "" : source]
    const action = { type: "sendAsset", destination, sourceDex, destinationDex, token, amount, fromSubAccount } as const
    return yield* asOwner(context, action, untraceable)
  })

  const subAccountTransfer = Effect.fnUntraced(function* (
    input: typeof SubAccountTransferArg.Type,
  ): Effect.fn.Return<Prepared, Failure> {
    const { amount, to, from = "" } = input
    const subAccountUser = to ?? from
    // The venue refuses its own action for this to a master whose money is on spot.
    if (yield* isPooledAt(masterAddress)) {
      const master: Balance = [masterAddress, "spot"]
      const sub: Balance = [subAccountUser, (yield* isPooledAt(subAccountUser)) ? "spot" : ""]
      return yield* sendAsset(amount, usdc, to ? master : sub, to ? sub : master)
    }
    const usd = millionths(BigDecimal.unsafeFromString(amount))
    const action = { type: "subAccountTransfer", subAccountUser, isDeposit: to !== undefined, usd } as const
    return { action, trace: untraceable }
  })

  const dexTransfer = Effect.fnUntraced(function* (
    input: typeof DexTransferArg.Type,
  ): Effect.fn.Return<Prepared, Failure> {
    const { amount, to, from = "" } = input
    const [field, dex] = to ? ["to", to] : ["from", from]
    if (!(yield* connection.markets.hasDex(dex))) return yield* refuse(field, "is not a builder dex")
    // The venue would take money from spot, and refuse to give it back.
    if (yield* isPooledAt(user)) return yield* refuse(field, "draws on this account's spot balance")
    const { collateralToken } = yield* requests.dexMeta({ dex })
    const builder: Balance = [user, dex]
    const other: Balance = [user, collateralToken === usdc ? "" : "spot"]
    return yield* sendAsset(amount, collateralToken, to ? other : builder, to ? builder : other)
  })

  const setMode = ({ mode }: typeof ModeArg.Type): Effect.Effect<Prepared, Failure> =>
    asOwner(context, { type: "userSetAbstraction", user, abstraction: wireModes[mode] }, repeatable)

  /** Calls with one tag take turns, so that the last one's setting stands. */
  const send = <Checked extends SendOptions, Input>(
    name: string,
    schema: Schema.Schema<Checked, Input>,
    prepare: (input: Checked) => Effect.Effect<Prepared, Failure>,
    tagsOf?: (input: Checked) => ReadonlyArray<string>,
  ) =>
    method(name, schema, (input) => {
      const tags = tagsOf?.(input) ?? []
      return Effect.asVoid(sendOne(sender, { name, input, prepare: prepare(input), leaves: tags, removes: tags }))
    })

  return {
    setLeverage: send("setLeverage", LeverageArg, leverage, ({ symbol }) => [`leverage ${symbol}`]),
    adjustIsolatedMargin: send("adjustIsolatedMargin", AdjustmentArg, adjustment),
    transferUsdc: send("transferUsdc", TransferArg, transfer),
    transferDexMargin: send("transferDexMargin", DexTransferArg, dexTransfer),
    setAccountMode: send("setAccountMode", ModeArg, setMode, () => ["mode"]),
    transferSubAccount: send("transferSubAccount", SubAccountTransferArg, subAccountTransfer),
  }
}
