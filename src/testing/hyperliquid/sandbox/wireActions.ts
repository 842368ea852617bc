/** What `POST /exchange` reads and answers. Decimals become scaled bigints, and hex becomes lower case. */
import * as Schema from "effect/Schema"
import type { Json } from "../../../schema/codec/Json.js"
import { Address, Count } from "../../../schema/dango/Scalar.js"
import { parse, printSigned } from "./wireNumbers.js"

const Decimal = Schema.transform(Schema.String.pipe(Schema.pattern(/^\d{1,20}(\.\d{1,8})?$/)), Schema.BigIntFromSelf, {
  decode: parse,
  encode: printSigned,
})

const hex = (pattern: RegExp) => Schema.compose(Schema.String.pipe(Schema.pattern(pattern)), Schema.Lowercase)

const Cloid = hex(/^0x[0-9a-f]{32}$/i)

/** An oid or a cloid. */
export const OrderRef = Schema.Union(Count, Cloid)

/** May be absent or `null`. */
export const maybe = <A, I>(schema: Schema.Schema<A, I>) => Schema.optionalWith(schema, { nullable: true })

/** One member of a union that is told apart by `type`. */
export const typed = <Type extends string, Fields extends Schema.Struct.Fields>(type: Type, fields: Fields) =>
  Schema.Struct({ type: Schema.Literal(type), ...fields })

const Tif = Schema.Literal("Gtc", "Ioc", "Alo", "FrontendMarket")
export type Tif = typeof Tif.Type

const Order = Schema.Struct({
  a: Count,
  b: Schema.Boolean,
  p: Decimal,
  s: Decimal,
  r: Schema.optional(Schema.Boolean),
  t: Schema.Union(
    Schema.Struct({ limit: Schema.Struct({ tif: Tif }) }),
    Schema.Struct({
      trigger: Schema.Struct({ isMarket: Schema.Boolean, triggerPx: Decimal, tpsl: Schema.Literal("tp", "sl") }),
    }),
  ),
  c: maybe(Cloid),
}).annotations({ parseOptions: { onExcessProperty: "ignore" } })
export type WireOrder = typeof Order.Type

const flag = maybe(Schema.Boolean)
const modification = { oid: OrderRef, order: Order }

/** What is signed as a hash of its msgpack, by the account or by an agent. */
const L1Action = Schema.Union(
  typed("order", {
    orders: Schema.Array(Order),
    grouping: Schema.optional(Schema.Literal("na", "normalTpsl", "positionTpsl")),
    builder: maybe(Schema.Struct({ b: Address, f: Count })),
  }),
  typed("cancel", { cancels: Schema.Array(Schema.Struct({ a: Count, o: Count })), f: flag }),
  typed("cancelByCloid", { cancels: Schema.Array(Schema.Struct({ asset: Count, cloid: Cloid })), f: flag }),
  typed("modify", { ...modification, a: flag }),
  typed("batchModify", { modifies: Schema.Array(Schema.Struct(modification)), a: flag }),
  typed("scheduleCancel", { time: maybe(Count) }),
  typed("updateLeverage", { asset: Count, isCross: Schema.Boolean, leverage: Count }),
  typed("updateIsolatedMargin", { asset: Count, isBuy: Schema.Boolean, ntli: Schema.Int }),
  typed("twapOrder", {
    twap: Schema.Struct({ a: Count, b: Schema.Boolean, s: Decimal, r: Schema.Boolean, m: Count, t: Schema.Boolean }),
  }),
  typed("twapCancel", { a: Count, t: Count }),
  typed("setReferrer", { code: Schema.String }),
  typed("createSubAccount", { name: Schema.String }),
  typed("subAccountTransfer", { subAccountUser: Address, isDeposit: Schema.Boolean, usd: Count }),
  typed("noop", {}),
)
export type L1Action = typeof L1Action.Type

const userSigned = { signatureChainId: hex(/^0x[0-9a-f]{1,16}$/i), hyperliquidChain: Schema.String, nonce: Count }

/** What is signed as readable typed data, by the account alone. */
const UserAction = Schema.Union(
  typed("approveAgent", { ...userSigned, agentAddress: Address, agentName: maybe(Schema.String) }),
  typed("usdClassTransfer", { ...userSigned, amount: Schema.String, toPerp: Schema.Boolean }),
  typed("approveBuilderFee", { ...userSigned, maxFeeRate: Schema.String, builder: Address }),
  typed("userSetAbstraction", {
    ...userSigned,
    user: Address,
    abstraction: Schema.Literal("disabled", "unifiedAccount", "portfolioMargin"),
  }),
  typed("sendAsset", {
    ...userSigned,
    destination: Schema.String,
    sourceDex: Schema.String,
    destinationDex: Schema.String,
    token: Schema.String,
    amount: Schema.String,
    fromSubAccount: Schema.String,
  }),
)
export type UserAction = typeof UserAction.Type

export const Action = Schema.Union(...L1Action.members, ...UserAction.members)
export type Action = typeof Action.Type

export type ActionOf<Type extends Action["type"]> = Extract<Action, { readonly type: Type }>

export const isUserAction = (action: Action): action is UserAction => "signatureChainId" in action

/** How many orders an action is about, for the rate limits. */
export const itemsOf = (action: Action): number => {
  if (action.type === "order") return action.orders.length
  return action.type === "batchModify" ? action.modifies.length : "cancels" in action ? action.cancels.length : 1
}

const Word = hex(/^0x[0-9a-f]{1,64}$/i)

export const Envelope = Schema.Struct({
  action: Action,
  nonce: Count,
  signature: Schema.Struct({ r: Word, s: Word, v: Count }),
  vaultAddress: maybe(Address),
  expiresAfter: maybe(Count),
})
export type Envelope = typeof Envelope.Type

/** Actions that the venue takes and the sandbox does not read. */
export const unmodelledActions: ReadonlyArray<unknown> = [
  "agentEnableDexAbstraction",
  "agentSetAbstraction",
  "cDeposit",
  "claimRewards",
  "convertToMultiSigUser",
  "createVault",
  "cWithdraw",
  "multiSig",
  "registerReferrer",
  "reserveRequestWeight",
  "spotSend",
  "subAccountModify",
  "subAccountSpotTransfer",
  "tokenDelegate",
  "topUpIsolatedOnlyMargin",
  "usdSend",
  "userDexAbstraction",
  "vaultDistribute",
  "vaultModify",
  "vaultTransfer",
  "withdraw3",
]

/** The body of the reply to an action. */
export type ActionReply =
  { readonly status: "ok"; readonly response: Json } | { readonly status: "err"; readonly response: string }

export const ok = (type = "default", data?: Json): ActionReply => ({ status: "ok", response: { type, data } })

export const err = (text: string): ActionReply => ({ status: "err", response: text })

/** The words for what the venue has and the sandbox lacks. */
export const notModelled = (what: string): string => `The sandbox does not model ${what}.`

/** What became of one order of a batch. */
export type OrderStatus =
  | { readonly resting: { readonly oid: number; readonly cloid: string | undefined } }
  | { readonly filled: Readonly<{ totalSz: string; avgPx: string; oid: number; cloid: string | undefined }> }
  | { readonly error: string }
  | "waitingForFill"
  | "waitingForTrigger"

export const errorOf = (status: OrderStatus | undefined): string | undefined =>
  typeof status === "object" && "error" in status ? status.error : undefined
