/** A Hyperliquid-compatible perps exchange, in this process or on a loopback port. */
import type * as HttpClient from "@effect/platform/HttpClient"
import type * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import * as Struct from "effect/Struct"
import * as Secret from "../crypto/Secret.js"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { plainObject } from "../schema/codec/input.js"
import { Address } from "../schema/dango/Scalar.js"
import type * as Decimal from "../schema/market/Decimal.js"
import { followTicks, type Tick } from "../simulation/engine/ticks.js"
import * as Hyperliquid from "../venues/hyperliquid/Hyperliquid.js"
import type { Controls, Funds, Options } from "./hyperliquid/sandbox/sandboxApi.js"
import type { Backend } from "./hyperliquid/sandbox/sandboxBackend.js"
import { makeControls, OptionsArg, PriceArg, start, tradeMarket } from "./hyperliquid/sandbox/sandboxControls.js"
import { stepOf } from "./hyperliquid/sandbox/wireNumbers.js"
import { inProcess } from "./net/inProcess.js"
import { check } from "./net/networkControls.js"
import { type ListenError, type ServeOptions, serveBackend } from "./net/server.js"

export { randomWalk, type Tick, type WalkOptions } from "../simulation/engine/ticks.js"
export type {
  Controls,
  Fill,
  Funds,
  HistoryOptions,
  Ledger,
  LedgerAction,
  MarketOptions,
  Options,
  RandomFaults,
  Route,
} from "./hyperliquid/sandbox/sandboxApi.js"
export type { ActionReply } from "./hyperliquid/sandbox/wireActions.js"
export type { Fault, SocketCounts } from "./net/networkControls.js"
export { ListenError, type ServeOptions } from "./net/server.js"

const backend: unique symbol = Symbol("effect-dango/HyperliquidSandbox/backend")

/** The controls of a running sandbox: accounts, prices, blocks, lag, faults, sockets and the ledger. */
export class HyperliquidSandbox extends Context.Tag("effect-dango/HyperliquidSandbox")<
  HyperliquidSandbox,
  Controls & { readonly [backend]: Backend }
>() {}

/** The base URL under `layer`. It resolves nowhere else. */
export const url = "http://hyperliquid-sandbox.invalid"

/** The socket's URL under `layer`. */
export const wsUrl = "ws://hyperliquid-sandbox.invalid/ws"

/**
 * A fresh sandbox, with an HTTP client and a WebSocket constructor that reach it at `url` and reach nothing else.
 * It opens no port, and takes all of its time from `Clock`.
 */
export const layer = (
  options: Options = {},
): Layer.Layer<HyperliquidSandbox | HttpClient.HttpClient | Socket.WebSocketConstructor, InvalidInput> =>
  Layer.scopedContext(
    Effect.map(start(options), (started) =>
      Context.add(inProcess(url, started), HyperliquidSandbox, { ...makeControls(started), [backend]: started }),
    ),
  )

/** The sandbox's options, the client's, and what the client's account starts with: by default 100,000 of margin. */
export interface ClientOptions<E = never>
  extends Options,
    Funds,
    Omit<Hyperliquid.Options, "url" | "wsUrl" | "network" | "secret" | "vaultAddress" | "dexes" | "rateLimit"> {
  /** An EIP-712 secret, by default on a new key. With `address`, it is approved as that account's agent. */
  readonly secret?: Secret.Secret | Effect.Effect<Secret.Secret, E> | undefined
}

/**
 * A fresh sandbox with `Hyperliquid.layer` on top, for an account that has margin. The client keeps to the rate
 * limits only if the sandbox enforces them, so that a test under `TestClock` need not move time to go on.
 *
 * @example
 * ```ts
 * const onSandbox = Layer.provideMerge(HyperliquidTrader.layer(), HyperliquidSandbox.layerClient({ margin: "1000" }))
 * ```
 */
export const layerClient = <E = never>(
  options: ClientOptions<E> = {},
): Layer.Layer<Hyperliquid.Services | HyperliquidSandbox | Hyperliquid.Platform, InvalidInput | E> => {
  const own = Struct.keys(OptionsArg.fields)
  const {
    secret: source = Secret.random("eip712"),
    margin = "100000",
    spot,
    volume,
    dex,
    balances,
    portfolioMargin,
    ...client
  } = Struct.omit(options, ...own)
  const forAccount = Effect.gen(function* () {
    const { fund, approveAgent, network } = yield* HyperliquidSandbox
    const secret = Effect.isEffect(source) ? yield* source : source
    const signer = (yield* Secret.typedDataSigner(secret)).address
    const address = yield* check(Address, "address", client.address ?? signer)
    yield* fund(address, { margin, spot, volume, dex, balances, portfolioMargin })
    if (address !== signer) yield* approveAgent(address, signer)
    return Hyperliquid.layer({ ...client, url, network, secret, rateLimit: options.rateLimit ?? false })
  })
  return Layer.unwrapEffect(
    Effect.map(check(plainObject, "options", options), () =>
      Layer.provideMerge(Layer.unwrapEffect(forAccount), layer(Struct.pick(options, ...own))),
    ),
  )
}

/**
 * Trades the book to a price: a taker fills every bid at or above it and every ask at or below it, at the orders'
 * own prices, and the mark is left there. `setPrice` alone fills nothing.
 */
export const tradeTo = (symbol: string, price: Decimal.Input): Effect.Effect<void, InvalidInput, HyperliquidSandbox> =>
  Effect.gen(function* () {
    const { chain } = (yield* HyperliquidSandbox)[backend]
    yield* tradeMarket(chain, symbol, yield* check(PriceArg, "price", price), 0n)
  })

/** Trades the book to each tick in turn, until the stream ends. Prices are rounded to eight places. */
export const moveMarket = <E, R>(
  ticks: Stream.Stream<Tick, E, R>,
): Effect.Effect<void, E | InvalidInput, R | HyperliquidSandbox> =>
  Effect.flatMap(HyperliquidSandbox, (sandbox) =>
    followTicks(ticks, 8, (symbol, price, size) =>
      tradeMarket(sandbox[backend].chain, symbol, price * stepOf(8), size * stepOf(8)),
    ),
  )

/** Where a sandbox listens. */
export interface Served {
  readonly url: string
  readonly wsUrl: string
  readonly port: number
}

/** Also serves the sandbox on a port, to other processes and to browser pages, until the scope closes. */
export const serve = (
  options: ServeOptions = {},
): Effect.Effect<Served, InvalidInput | ListenError, HyperliquidSandbox | Scope.Scope> =>
  Effect.gen(function* () {
    const served = yield* serveBackend((yield* HyperliquidSandbox)[backend], options)
    return { ...served, wsUrl: `${served.url.replace("http", "ws")}/ws` }
  })
