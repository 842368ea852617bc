import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Secret from "../crypto/Secret.js"
import * as Dango from "../Dango.js"
import { orDefault } from "../internal/orDefault.js"
import type * as Decimal from "../schema/Decimal.js"
import type { Archive } from "../services/Archive.js"
import * as RateLimiter from "../services/RateLimiter.js"
import type * as Signer from "../services/Signer.js"
import * as Node from "./Sandbox.js"

export * from "./Sandbox.js"

/** The sandbox's options, the client's, and the account that the client starts with. */
export interface ClientOptions<E = never> extends Node.Options, Omit<Dango.PublicOptions, "url" | "archiveUrl"> {
  /** Default: a new secp256k1 key. */
  readonly secret?: Secret.Secret | Effect.Effect<Secret.Secret, E> | undefined
  /** In USD. Default 100,000. */
  readonly margin?: Decimal.Input | undefined
  /** USDC in the bank, in base units. Default 100,000 USDC. */
  readonly balance?: bigint | undefined
}

/**
 * A fresh sandbox with `Dango.layer` on top, for an account that has margin. The client keeps to the rate
 * limit only if the sandbox enforces it, so that a test under `TestClock` need not move time to go on.
 */
export const layerClient = <E = never>(
  options: ClientOptions<E> = {},
): Layer.Layer<Dango.Services | Archive | Node.Sandbox | Dango.Platform, Signer.MakeError | E> => {
  const { blocks, chainId, prices, perps, vaultFunding, gasFeeRate, minimumDeposit, withdrawalRoutes, ...others } =
    options
  const { faults, rateLimit, indexerLag, secret: source = Secret.random(), ...rest } = others
  const { margin = "100000", balance = 100_000_000_000n, ...client } = rest
  const node = { blocks, chainId, prices, perps, vaultFunding, gasFeeRate, minimumDeposit, withdrawalRoutes }
  const layer = Effect.gen(function* () {
    const sandbox = yield* Node.Sandbox
    const secret = Effect.isEffect(source) ? yield* source : source
    const account = yield* sandbox.createAccount({ key: secret.key, keyHash: secret.keyHash, margin, balance })
    const network = { url: Node.url, archiveUrl: Node.archiveUrl, chainId: sandbox.chainId }
    // All is given up front, so that building the layer sends no request for a fault to hit.
    return Dango.layer({ ...client, ...network, ...account, secret, nonce: 0 })
  })
  return Layer.unwrapEffect(layer).pipe(
    Layer.provide(orDefault(RateLimiter.RateLimiter, rateLimit ? RateLimiter.layer : RateLimiter.layerUnlimited)),
    Layer.provideMerge(Node.layer({ ...node, faults, rateLimit, indexerLag })),
  )
}
