/** Pins what the main calls can fail with and what they require. `tsc` checks it; nothing here runs. */
import type { HttpClient, Socket } from "@effect/platform"
import {
  type BigDecimal,
  Config,
  type ConfigError,
  type Effect,
  type Either,
  type Layer,
  type Option,
  type Redacted,
  type Stream,
} from "effect"
import {
  type Accounts,
  type Archive,
  Dango,
  Decimal,
  type Exchange,
  Feed,
  type Indexed,
  type Info,
  type InvalidInput,
  Keystore,
  type Market,
  type Outcome,
  type Perps,
  Secret,
  Subscriptions,
} from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { expectTypeOf } from "vitest"

declare const exchange: Exchange.Service
declare const info: Info.Service
declare const accounts: Accounts.Service
declare const secret: Secret.Secret
declare const password: Redacted.Redacted

type Tag<E> = E extends { readonly _tag: infer Name } ? Name : "untagged"
declare function errors<A, E, R>(effect: Stream.Stream<A, E, R> | Layer.Layer<A, E, R>): Tag<E>
declare function needs<A, E, R>(effect: Stream.Stream<A, E, R> | Layer.Layer<A, E, R>): R
declare function value<A, E, R>(effect: Stream.Stream<A, E, R>): A

type Request = "ClientError" | "ServerError" | "GraphQLError" | "StoreError"
type Send = Request | "InvalidInput" | "SigningError" | "TxFailed" | "TxOutcomeUnknown"

const pairId = "perp/ethusd"
const order = exchange.submitLimitOrder({ pairId, size: "0.5", limitPrice: 1950 })
expectTypeOf(errors(order)).toEqualTypeOf<Send>()
expectTypeOf(needs(order)).toBeNever()
expectTypeOf(value(order)).toEqualTypeOf<Outcome.Sent>()
expectTypeOf(errors(exchange.sign([]))).toEqualTypeOf<Exclude<Send, "TxOutcomeUnknown">>()
expectTypeOf(errors(exchange.waitForTx(""))).toEqualTypeOf<"InvalidInput" | "TxFailed" | "TxOutcomeUnknown">()

// @ts-expect-error Base units cannot be taken for dollars,
exchange.withdrawMargin(1_500_000n)
// @ts-expect-error nor dollars for base units.
exchange.depositMargin(1.5)
// @ts-expect-error A bare id could be either kind.
exchange.cancelOrder("12")

expectTypeOf(errors(info.perpsParam)).toEqualTypeOf<Request>()
expectTypeOf(errors(info.pairParam(pairId))).toEqualTypeOf<Request | "InvalidInput">()
expectTypeOf(value(info.userState(""))).toEqualTypeOf<Option.Option<Perps.UserState>>()
expectTypeOf<Perps.UserState["margin"]>().toEqualTypeOf<BigDecimal.BigDecimal>()
expectTypeOf<Perps.UserState["vaultShares"]>().toEqualTypeOf<bigint>()

expectTypeOf(needs(accounts.registerUser(secret))).toBeNever()
expectTypeOf(needs(accounts.addKey(secret))).toEqualTypeOf<Exchange.Exchange>()

const trades = Subscriptions.perpsTrades({ pairId })
expectTypeOf(errors(trades)).toEqualTypeOf<"WsError" | "InvalidInput">()
expectTypeOf(needs(trades)).toEqualTypeOf<Subscriptions.Subscriptions>()
expectTypeOf(value(Subscriptions.perpsEvents({ types: ["OrderFilled"] })).event._tag).toEqualTypeOf<"OrderFilled">()
expectTypeOf(value(trades)).toEqualTypeOf<Indexed.PerpsTrade>()
expectTypeOf(
  value(Feed.subscribe({ channel: "orderbook", provider: "dango", symbol: "ETH" })),
).toEqualTypeOf<Market.Orderbook>()

expectTypeOf(Secret.secp256k1("")).toEqualTypeOf<Effect.Effect<Secret.Secret, InvalidInput>>()
expectTypeOf(errors(Keystore.decrypt("", password))).toEqualTypeOf<
  "WrongPassword" | "MalformedKeystore" | "InvalidInput"
>()
expectTypeOf(Decimal.encode(1.5)).toEqualTypeOf<Either.Either<string, InvalidInput>>()

const client = Dango.layer({ url: "", secret })
expectTypeOf(needs(client)).toEqualTypeOf<HttpClient.HttpClient | Socket.WebSocketConstructor>()
expectTypeOf(errors(client)).toEqualTypeOf<Request | "InvalidInput" | "AccountNotFound">()
expectTypeOf(errors(Dango.layerPublic({ url: "" }))).toEqualTypeOf<"InvalidInput">()
expectTypeOf<Archive.Archive>().not.toExtend<Layer.Layer.Success<typeof client>>()
const mainnet = Dango.layerPublic(Dango.mainnet)
expectTypeOf<Archive.Archive>().toExtend<Layer.Layer.Success<typeof mainnet>>()
const configured = Dango.layerConfig({
  url: Config.string("URL"),
  secret: Config.map(Config.redacted("KEY"), Secret.eip712),
})
expectTypeOf<ConfigError.ConfigError>().toExtend<Layer.Layer.Error<typeof configured>>()
expectTypeOf(needs(Sandbox.layerClient())).toBeNever()
