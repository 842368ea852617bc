/** A Dango-compatible chain and node, in this process or on a loopback port. */
import type * as HttpClient from "@effect/platform/HttpClient"
import type * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import * as Secret from "../crypto/Secret.js"
import * as Dango from "../Dango.js"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { orDefault } from "../internal/orDefault.js"
import { plainObject } from "../schema/codec/input.js"
import type * as Decimal from "../schema/market/Decimal.js"
import type { Archive } from "../services/Archive.js"
import type * as Signer from "../services/Signer.js"
import { followTicks, type Tick } from "../simulation/engine/ticks.js"
import * as RateLimiter from "../transport/RateLimiter.js"
import type { Controls, Options } from "./dango/api.js"
import type { Backend } from "./dango/backend.js"
import { attempt, makeControls, PriceArg } from "./dango/controls.js"
import { type NodeFaults, NodeFaultsArg } from "./dango/nodeFaults.js"
import { start } from "./dango/start.js"
import * as Taker from "./dango/taker.js"
import { inProcess } from "./net/inProcess.js"
import { check } from "./net/networkControls.js"
import { type ListenError, type ServeOptions, serveBackend } from "./net/server.js"

export { randomWalk, type Tick, type WalkOptions } from "../simulation/engine/ticks.js"
export type {
  Controls,
  Ledger,
  LedgerEvent,
  LedgerTx,
  NewAccount,
  Options,
  RandomFaults,
} from "./dango/api.js"
export type { NodeFaults } from "./dango/nodeFaults.js"
export type { Route } from "./dango/routes.js"
export type { Fault, SocketCounts } from "./net/networkControls.js"
export { ListenError, type ServeOptions } from "./net/server.js"

const backend: unique symbol = Symbol("effect-dango/Sandbox/backend")

/** The controls of a running sandbox: accounts, prices, blocks, faults, sockets and the ledger. */
export class Sandbox extends Context.Tag("effect-dango/Sandbox")<
  Sandbox,
  Controls & { readonly [backend]: Backend }
>() {}

/** The node's base URL under `layer`. It resolves nowhere else. */
export const url = "http://sandbox.invalid"

/** The archive's base URL under `layer`. */
export const archiveUrl = `${url}/archive`

/**
 * A fresh sandbox, with an HTTP client and a WebSocket constructor that reach it at `url` and reach nothing else.
 * It opens no port, and takes all of its time from `Clock`.
 */
export const layer = (
  options: Options = {},
): Layer.Layer<Sandbox | HttpClient.HttpClient | Socket.WebSocketConstructor, InvalidInput> =>
  Layer.scopedContext(
    Effect.map(start(options), (started) =>
      Context.add(inProcess(url, started), Sandbox, { ...makeControls(started), [backend]: started }),
    ),
  )

/** The sandbox's options, the client's, and the account that the client starts with. */
export interface ClientOptions<E = never> extends Options, Omit<Dango.PublicOptions, "url" | "archiveUrl"> {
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
 *
 * @example
 * ```ts
 * const onSandbox = Layer.provideMerge(DangoTrader.layer(), Sandbox.layerClient({ margin: "1000" }))
 * ```
 */
export const layerClient = <E = never>(
  options: ClientOptions<E> = {},
): Layer.Layer<Dango.Services | Archive | Sandbox | Dango.Platform, Signer.MakeError | E> => {
  const { blocks, chainId, prices, perps, vaultFunding, gasFeeRate, minimumDeposit, withdrawalRoutes, ...others } =
    options ?? {}
  const { faults, nodeFaults, rateLimit, indexerLag, pauseWhenIdle, secret: source = Secret.random(), ...rest } = others
  const { margin = "100000", balance = 100_000_000_000n, ...client } = rest
  const node = { blocks, chainId, prices, perps, vaultFunding, gasFeeRate, minimumDeposit, withdrawalRoutes }
  const forAccount = Effect.gen(function* () {
    const sandbox = yield* Sandbox
    const secret = Effect.isEffect(source) ? yield* source : source
    const account = yield* sandbox.createAccount({ key: secret.key, keyHash: secret.keyHash, margin, balance })
    const network = { url, archiveUrl, chainId: sandbox.chainId }
    // All is given up front, so that building the layer sends no request for a fault to hit.
    return Dango.layer({ ...client, ...network, ...account, secret, nonce: 0 })
  })
  return Layer.unwrapEffect(Effect.zipRight(check(plainObject, "options", options), forAccount)).pipe(
    Layer.provide(orDefault(RateLimiter.RateLimiter, rateLimit ? RateLimiter.layer : RateLimiter.layerUnlimited)),
    Layer.provideMerge(layer({ ...node, faults, nodeFaults, rateLimit, indexerLag, pauseWhenIdle })),
  )
}

/** Replaces what goes wrong inside the node from now on. `{}` ends it, and so does `clearFaults`. */
export const setNodeFaults = (faults: NodeFaults): Effect.Effect<void, InvalidInput, Sandbox> =>
  Effect.gen(function* () {
    const sandbox = yield* Sandbox
    sandbox[backend].setNodeFaults(yield* check(NodeFaultsArg, "faults", faults))
  })

/**
 * Trades the book to a price: a taker fills every bid at or above it and every ask at or below it, at the orders'
 * own prices, and the index is left there. `setPrice` alone fills nothing.
 */
export const tradeTo = (symbol: string, price: Decimal.Input): Effect.Effect<void, InvalidInput, Sandbox> =>
  Effect.gen(function* () {
    const { chain } = (yield* Sandbox)[backend].node
    const target = yield* check(PriceArg, "price", price)
    yield* attempt("symbol", () => Taker.tradeTo(chain, symbol, target))
  })

/** Trades the book to each tick in turn, until the stream ends. Prices are rounded to six places. */
export const moveMarket = <E, R>(
  ticks: Stream.Stream<Tick, E, R>,
): Effect.Effect<void, E | InvalidInput, R | Sandbox> =>
  Effect.flatMap(Sandbox, (sandbox) =>
    followTicks(ticks, 6, (...tick) => attempt("symbol", () => Taker.tradeTo(sandbox[backend].node.chain, ...tick))),
  )

/** Where a sandbox listens. */
export interface Served {
  readonly url: string
  readonly archiveUrl: string
  readonly port: number
}

/** Also serves the sandbox on a port, to other processes and to browser pages, until the scope closes. */
export const serve = (
  options: ServeOptions = {},
): Effect.Effect<Served, InvalidInput | ListenError, Sandbox | Scope.Scope> =>
  Effect.gen(function* () {
    const served = yield* serveBackend((yield* Sandbox)[backend], options)
    return { ...served, archiveUrl: `${served.url}/archive` }
  })
