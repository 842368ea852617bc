import type * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError, ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { traced } from "../../internal/traced.js"
import { IdArg, type IdInput, TimeArg, type TimeInput } from "../../schema/codec/arguments.js"
import { checkInput } from "../../schema/codec/input.js"
import type { Json, JsonObject } from "../../schema/codec/Json.js"
import * as Perps from "../../schema/dango/Perps.js"
import { Address } from "../../schema/dango/Scalar.js"
import { FromText as Dec } from "../../schema/market/Decimal.js"
import { collectMap, pagedMap, withKey } from "../queries/contractPaging.js"
import {
  checkSince,
  checkUser,
  noFields,
  noneIfNotFound,
  ofPair,
  ofUser,
  ofUserSince,
  query,
  type Read,
  readOptional,
  type Since,
} from "../queries/contractQuery.js"
import * as Trading from "../queries/trading.js"
import type { Reader } from "./reader.js"

type WithUser<A> = A & { readonly user: Address }

/** Reads of the perps contract. Lists are whole: they page past the contract's default of 30. */
export interface PerpsReads {
  /** Fees, limits, and whether trading is on. */
  readonly perpsParam: Effect.Effect<Perps.Param, RequestError>
  /** The insurance fund, the treasury and the vault's share supply. */
  readonly perpsState: Effect.Effect<Perps.State, RequestError>
  /** One market's tick, margins and limits. */
  readonly pairParam: (pairId: string) => Read<Option.Option<Perps.PairParam>>
  /** Every market's parameters, by pair id. */
  readonly pairParams: Effect.Effect<Readonly<Record<string, Perps.PairParam>>, RequestError>
  /** One market's open interest, funding and prices. */
  readonly pairState: (pairId: string) => Read<Option.Option<Perps.PairState>>
  /** Every market's state, by pair id. */
  readonly pairStates: Effect.Effect<Readonly<Record<string, Perps.PairState>>, RequestError>
  /** The book in price buckets, each side best first. */
  readonly liquidityDepth: (options: Trading.DepthOptions) => Read<Perps.Depth>
  /** An account's margin and positions. None if it has neither. */
  readonly userState: (user: string) => Read<Option.Option<Perps.UserState>>
  /** The same with equity, margins, unrealized profit and liquidation prices. */
  readonly userStateExtended: (
    user: string,
    options?: Trading.FigureOptions,
  ) => Read<Option.Option<Perps.UserStateExtended>>
  /** Every account's state, fetched as it is pulled. Pages may come from different blocks. */
  readonly userStates: Stream.Stream<WithUser<Perps.UserState>, RequestError>
  /** The same with the computed figures. */
  readonly userStatesExtended: (
    options?: Trading.FigureOptions,
  ) => Stream.Stream<WithUser<Perps.UserStateExtended>, RequestError | InvalidInput>
  /** An account's resting orders, oldest first. */
  readonly ordersByUser: (user: string) => Read<ReadonlyArray<Perps.RestingOrder>>
  /** An order, while it rests. */
  readonly order: (orderId: IdInput) => Read<Option.Option<Perps.RestingOrder>>
  /** A resting order by the id that its owner gave it. If a bid and an ask share the id, this is the bid. */
  readonly orderByClientOrderId: (user: string, clientOrderId: IdInput) => Read<Option.Option<Perps.RestingOrder>>
  /** An account's volume in USD. `since` counts the UTC days after its own. */
  readonly volume: (user: string, options?: Since) => Read<BigDecimal.BigDecimal>
  /** The same over all of a user's accounts. */
  readonly volumeByUser: (userIndex: number, options?: Since) => Read<BigDecimal.BigDecimal>
  /** The vault's margin, positions, equity and shares. None before it is funded. */
  readonly vaultState: Effect.Effect<Option.Option<Perps.VaultState>, RequestError>
  /** The vault's daily snapshots, from `min` to `max` inclusive. */
  readonly vaultSnapshots: (range?: {
    readonly min?: TimeInput | undefined
    readonly max?: TimeInput | undefined
  }) => Read<Perps.VaultSnapshots>
  /** The rates that replace the fee tiers for an account. */
  readonly feeRateOverride: (user: string) => Read<Option.Option<Perps.FeeRates>>
  /** All of those, by address. */
  readonly feeRateOverrides: Effect.Effect<Readonly<Record<string, Perps.FeeRates>>, RequestError>
}

const checkRange = checkInput(Schema.Struct({ min: Schema.optional(TimeArg), max: Schema.optional(TimeArg) }), "range")

const ofRange = (range: Parameters<typeof checkRange>[0] = {}) => checkRange(range)
const ofClientOrder = (user: string, id: IdInput) =>
  Either.all({ user: checkUser(user), client_order_id: checkInput(IdArg, "clientOrderId")(id) })

const readOptionalOrder = (
  answer: Json,
  known: JsonObject,
): Either.Either<Option.Option<Perps.RestingOrder>, ServerError> =>
  answer === null ? Either.right(Option.none()) : Either.map(Trading.readOrder(answer, known), Option.some)

const withUser = <A, E>(states: Stream.Stream<readonly [string, A], E>): Stream.Stream<WithUser<A>, E | ServerError> =>
  states.pipe(withKey(Address, (user, state) => ({ user, ...state })))

export const perpsReads = (reader: Reader): PerpsReads => {
  const read = reader.contract("perps")
  const whole = <A, I>(name: string, variant: string, value: Schema.Schema<A, I>) =>
    collectMap(pagedMap(value)(reader.pages("perps", variant))).pipe(traced(`Info.${name}`))

  // One `multi`, so that equity and supply are of the same block and give a true share price.
  const vaultState = Effect.gen(function* () {
    const { perps } = (yield* reader.appConfig).addresses
    const messages = [{ user_state_extended: { user: perps, include_all: true } }, { state: {} }]
    const answers = yield* reader.multi(messages.map((msg) => ({ wasm_smart: { contract: perps, msg } })))
    const [vault, totals] = yield* Either.all(answers)
    return {
      ...(yield* decodeReply(Schema.Struct({ wasm_smart: Perps.UserStateExtended }))(vault)).wasm_smart,
      shareSupply: (yield* decodeReply(Schema.Struct({ wasm_smart: Perps.State }))(totals)).wasm_smart.vaultShareSupply,
    }
  })

  return {
    perpsParam: read("perpsParam", query("param", noFields, decodeReply(Perps.Param)))(),
    perpsState: read("perpsState", query("state", noFields, decodeReply(Perps.State)))(),
    pairParam: read("pairParam", query("pair_param", ofPair, readOptional(Perps.PairParam))),
    pairParams: whole("pairParams", "pair_params", Perps.PairParam),
    pairState: read("pairState", Trading.pairState),
    pairStates: whole("pairStates", "pair_states", Perps.PairState),
    liquidityDepth: read("liquidityDepth", Trading.liquidityDepth),
    userState: read("userState", Trading.userState),
    userStateExtended: (user, options) =>
      noneIfNotFound(read("userStateExtended", Trading.userStateExtended)(user, options)),
    userStates: withUser(pagedMap(Perps.UserState)(reader.pages("perps", "user_states"))),
    userStatesExtended: (options) =>
      Stream.flatMap(Trading.flagsOf(options), (flags) =>
        withUser(pagedMap(Perps.UserStateExtended)(reader.pages("perps", "user_states_extended", flags))),
      ),
    ordersByUser: read("ordersByUser", Trading.ordersByUser),
    order: read(
      "order",
      query(
        "order",
        (orderId: IdInput) => Either.all({ order_id: checkInput(IdArg, "orderId")(orderId) }),
        readOptionalOrder,
      ),
    ),
    orderByClientOrderId: read(
      "orderByClientOrderId",
      query("order_by_client_order_id", ofClientOrder, readOptionalOrder),
    ),
    volume: read(
      "volume",
      query(
        "volume",
        (user: string, options?: Since) => Either.all({ user: checkUser(user), since: checkSince(options) }),
        decodeReply(Dec),
      ),
    ),
    volumeByUser: read("volumeByUser", query("volume_by_user", ofUserSince, decodeReply(Dec))),
    vaultState: vaultState.pipe(noneIfNotFound, traced("Info.vaultState")),
    vaultSnapshots: read("vaultSnapshots", query("vault_snapshots", ofRange, decodeReply(Perps.VaultSnapshots))),
    feeRateOverride: read("feeRateOverride", query("fee_rate_override", ofUser, readOptional(Perps.FeeRates))),
    feeRateOverrides: whole("feeRateOverrides", "fee_rate_overrides", Perps.FeeRates),
  }
}
