/** What the subcommands need of a venue. */
import type * as HttpClient from "@effect/platform/HttpClient"
import type * as Socket from "@effect/platform/Socket"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { Secret } from "../../crypto/Secret.js"
import { SigningError } from "../../errors/keys.js"
import { optional, variable } from "../../internal/config.js"
import { checkInput } from "../../schema/codec/input.js"
import type * as Trader from "../../trading/Trader.js"
import type { Twap } from "../../venues/hyperliquid/Hyperliquid.js"
import type { Checklist } from "../commands/check.js"
import type { Failure } from "../run.js"

export type Platform = HttpClient.HttpClient | Socket.WebSocketConstructor

export type Connect<A> = Effect.Effect<A, Failure, Platform | Scope.Scope>

export interface OpenAccount {
  readonly trader: Trader.Service
  /** Such as "Hyperliquid testnet". */
  readonly network: string
  /** It may take a read, which the trader needs too. */
  readonly address: Effect.Effect<string, Failure>
  /** Those that run, on perpetuals. No `Account` shows them. `undefined` if they could not be read. */
  readonly twaps: Effect.Effect<ReadonlyArray<Twap> | undefined>
  /** The venue's, in milliseconds. */
  readonly time: Effect.Effect<number, Failure>
}

/** Each member reads only the variables that it needs. */
export interface Venue {
  readonly provider: "dango" | "hyperliquid"
  /** The network as the variables name it, with no request. */
  readonly network: Effect.Effect<string, Failure>
  readonly secret: Effect.Effect<Secret, Failure>
  /** The account at an address, or else that of the variables, under a secret that cannot sign. */
  readonly watch: (address?: string) => Connect<OpenAccount>
  /** The account under its key. The reads that a first order needs go out together. */
  readonly trade: (options: Trader.Options) => Connect<OpenAccount>
  /** Installs the venue's provider of `Feed`. */
  readonly feed: Layer.Layer<never, Failure, Platform>
  readonly check: (list: Checklist) => Connect<void>
}

/** A variable that need not be set. A refusal names it. */
export const checkedVariable = <A>(
  name: string,
  schema: Schema.Schema<A, string>,
): Effect.Effect<A | undefined, Failure> =>
  Effect.flatMap(optional(variable(name)), (text) =>
    text === undefined ? Effect.succeed(undefined) : checkInput(schema, name)(text),
  )

const refuseToSign = (): Effect.Effect<never, SigningError> =>
  Effect.fail(new SigningError({ reason: "Refused", message: "This command only reads." }))

/**
 * The public half of a key. A `Trader` that only reads can still act, as when it gives stops to an entry that has
 * filled in part. Under this secret nothing that it does can reach the venue.
 */
export const cannotSign = ({ key, keyHash }: Pick<Secret, "key" | "keyHash">): Secret => ({
  key,
  keyHash,
  signTx: refuseToSign,
  signArbitrary: refuseToSign,
  signTypedData: refuseToSign,
})

/** A URL without the password or the token that it may hold. */
export const hostOf = (url: string): string => (URL.canParse(url) && new URL(url).host) || "a malformed URL"
