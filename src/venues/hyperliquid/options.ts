/** The options of the layers. */
import * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Secret } from "../../crypto/Secret.js"
import { BaseUrlArg, DurationArg } from "../../schema/codec/arguments.js"
import { checkInput, passedOn } from "../../schema/codec/input.js"
import { Address } from "../../schema/dango/Scalar.js"
import type * as Decimal from "../../schema/market/Decimal.js"
import { PolicyArg } from "../../transport/policyArg.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import { BuilderArg } from "./account/access.js"
import type { HyperliquidOptions } from "./connection.js"
import type { NetworkName } from "./signing.js"

/** Where a network is, and the name that its signatures carry. */
export interface Network {
  /** The base URL, without `/info` or `/exchange`. */
  readonly url: string
  readonly network: NetworkName
}

/** How to reach the venue. */
export interface PublicOptions
  extends Pick<
    HyperliquidOptions,
    "wsUrl" | "dexes" | "timeout" | "socket" | "rateLimit" | "headers" | "maxReplyBytes"
  > {
  readonly url: Network["url"]
  /** Reads need none. It is taken so that a preset can be spread. */
  readonly network?: NetworkName | undefined
  /** Schedules that replace the defaults for this client. */
  readonly retry?: Partial<Policy> | undefined
}

/** How to reach the venue, and who signs. */
export interface Options<E = never, R = never> extends PublicOptions {
  readonly network: NetworkName
  /** An EIP-712 secret, or an Effect that makes one. */
  readonly secret: Secret | Effect.Effect<Secret, E, R>
  /** The account, when the key is an agent's. */
  readonly address?: string | undefined
  /** A sub-account or vault to trade for. */
  readonly vaultAddress?: string | undefined
  /** Who gets a fee on each order, as a fraction of its value. Default nobody. */
  readonly builder?: { readonly address: string; readonly feeRate: Decimal.Input } | undefined
  /** Sends actions over the socket, and over HTTP while that is not open. Default false. */
  readonly actionsOverSocket?: boolean | undefined
  /** How long after signing the venue may take an action. Default 15 seconds; a signer that asks a person needs more. */
  readonly expiresAfter?: Duration.DurationInput | undefined
}

const NetworkArg = Schema.Literal("mainnet", "testnet")

const isLife = Duration.between({ minimum: "1 second", maximum: "10 minutes" })

const publicFields = {
  url: BaseUrlArg.pipe(
    Schema.filter((url) => !/\/(info|exchange|ws)$/.test(url) || "expected the base URL, without its last part"),
  ),
  network: Schema.optional(NetworkArg),
  retry: Schema.optional(PolicyArg),
  ...passedOn("wsUrl", "dexes", "timeout", "socket", "rateLimit", "headers", "maxReplyBytes"),
}

const OptionsArg = Schema.Struct({
  ...publicFields,
  network: NetworkArg,
  ...passedOn("secret"),
  address: Schema.optional(Address),
  vaultAddress: Schema.optional(Address),
  builder: Schema.optional(BuilderArg),
  actionsOverSocket: Schema.optional(Schema.Boolean),
  expiresAfter: Schema.optional(
    DurationArg.pipe(Schema.filter((life) => isLife(life) || "expected from 1 second to 10 minutes")),
  ),
})

export type CheckedOptions = typeof OptionsArg.Type

export const checkPublicOptions = checkInput(Schema.compose(Schema.Unknown, Schema.Struct(publicFields)), "options")
export const checkOptions = checkInput(Schema.compose(Schema.Unknown, OptionsArg), "options")

/** The variable behind each field that a refusal may name. */
export const variables = {
  url: "HYPERLIQUID_URL",
  key: "HYPERLIQUID_PRIVATE_KEY",
  address: "HYPERLIQUID_ADDRESS",
  vaultAddress: "HYPERLIQUID_VAULT_ADDRESS",
}
