/** Who else may act for an account, and the accounts under it. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { TimeInput } from "../../../schema/codec/arguments.js"
import { toUnits } from "../../../schema/codec/decimalText.js"
import { Address } from "../../../schema/dango/Scalar.js"
import * as Decimal from "../../../schema/market/Decimal.js"
import { decimalArg, MillisArg, method, orEmpty, type SendOptions, sendFields } from "../arguments.js"
import { type Sender, sendOne } from "../sending/calls.js"
import type { SendContext, SendError } from "../sending/context.js"
import { repeatable, type Trace } from "../sending/journalRow.js"
import { type OwnerAction, type WireBuilder, zeroAddress } from "../signing.js"
import { asOwner } from "./margin.js"

/** All but `createSubAccount` need the account's own key. */
export interface Access {
  /**
   * Lets a key trade for the account, though not move its money out. It replaces the agent of that `name`, or the
   * unnamed one. Never approve an address twice: the venue may have forgotten its nonces.
   */
  readonly approveAgent: (
    agent: {
      readonly address: string
      /** Up to 16 characters. */
      readonly name?: string | undefined
      /** Up to 180 days ahead, and only with a `name`. Default 90 days. */
      readonly validUntil?: TimeInput | undefined
    } & SendOptions,
  ) => Effect.Effect<void, SendError>
  readonly revokeAgent: (agent?: { readonly name?: string | undefined } & SendOptions) => Effect.Effect<void, SendError>
  /** Lets a builder charge up to this fraction of an order's value, such as `"0.0001"`. Zero takes that back. */
  readonly approveBuilderFee: (
    builder: { readonly address: string; readonly maxFeeRate: Decimal.Input } & SendOptions,
  ) => Effect.Effect<void, SendError>
  /** Gives its address, to pass as `vaultAddress`. */
  readonly createSubAccount: (options: { readonly name: string } & SendOptions) => Effect.Effect<string, SendError>
}

// The venue counts a builder's fee in tenths of a basis point, up to 1%.
const feeUnits = (rate: BigDecimal.BigDecimal): number => Number(toUnits(rate, 5))

const FeeRateArg = decimalArg(
  (rate) => feeUnits(rate) >= 0 && feeUnits(rate) <= 1_000,
  "must be a fraction from 0 to 0.01, in steps of 0.00001",
)

export const BuilderArg = Schema.Struct({ address: Address, feeRate: FeeRateArg })

export const toWireBuilder = ({ address, feeRate }: typeof BuilderArg.Type): WireBuilder => ({
  b: address,
  f: feeUnits(BigDecimal.unsafeFromString(feeRate)),
})

const LabelArg = Schema.String.pipe(
  Schema.filter((name) => (name.length > 0 && name.length <= 16) || "expected 1 to 16 characters"),
)

const AgentArg = Schema.Struct({
  address: Address,
  name: Schema.optional(LabelArg),
  validUntil: Schema.optional(MillisArg),
  ...sendFields,
}).pipe(
  Schema.filter(
    ({ name, validUntil }) =>
      name !== undefined || validUntil === undefined || { path: ["name"], message: "is needed with validUntil" },
  ),
)
const AgentNameArg = Schema.Struct({ name: Schema.optional(LabelArg), ...sendFields })
const ApprovalArg = Schema.Struct({ address: Address, maxFeeRate: FeeRateArg, ...sendFields })
const SubAccountArg = Schema.Struct({ name: LabelArg, ...sendFields })

const hundred = BigDecimal.make(100n, 0)

export const makeAccess = (context: SendContext, sender: Sender): Access => {
  // They take turns, so that an approval never lands after its revocation.
  const tags = ["approvals"]
  const approve = (name: string, input: SendOptions, action: OwnerAction, trace: Trace = repeatable) =>
    Effect.asVoid(
      sendOne(sender, { name, input, leaves: tags, removes: tags, prepare: asOwner(context, action, trace) }),
    )

  return {
    approveAgent: method("approveAgent", AgentArg, (input) => {
      const { address, name = "", validUntil } = input
      const agentName = validUntil === undefined ? name : `${name} valid_until ${validUntil}`
      const action = { type: "approveAgent", agentAddress: address, agentName } as const
      return approve("approveAgent", input, action, { kind: "agent", address })
    }),
    revokeAgent: orEmpty(
      method("revokeAgent", AgentNameArg, (input) =>
        approve("revokeAgent", input, { type: "approveAgent", agentAddress: zeroAddress, agentName: input.name ?? "" }),
      ),
    ),
    approveBuilderFee: method("approveBuilderFee", ApprovalArg, (input) => {
      const percent = Decimal.format(BigDecimal.multiply(BigDecimal.unsafeFromString(input.maxFeeRate), hundred))
      const action = { type: "approveBuilderFee", maxFeeRate: `${percent}%`, builder: input.address } as const
      return approve("approveBuilderFee", input, action)
    }),
    createSubAccount: method("createSubAccount", SubAccountArg, (input) => {
      const { name } = input
      const prepared = { action: { type: "createSubAccount", name }, trace: { kind: "subAccount", name } } as const
      return sendOne(sender, { name: "createSubAccount", input, prepare: Effect.succeed(prepared) })
    }),
  }
}
