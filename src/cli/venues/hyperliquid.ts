/** Hyperliquid, from the variables of `Hyperliquid.layerConfig`. */
import * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { ethereumIdentity } from "../../crypto/publicKey.js"
import * as Secret from "../../crypto/Secret.js"
import { choice, nameVariable, optional, variable } from "../../internal/config.js"
import { withinOr } from "../../internal/timeout.js"
import { checkInput } from "../../schema/codec/input.js"
import { Address } from "../../schema/dango/Scalar.js"
import type * as Trader from "../../trading/Trader.js"
import * as Hyperliquid from "../../venues/hyperliquid/Hyperliquid.js"
import { isTwapFinal } from "../../venues/hyperliquid/neutral.js"
import { variables } from "../../venues/hyperliquid/options.js"
import { type Failure, failWith } from "../run.js"
import {
  type Connect,
  cannotSign,
  checkedVariable,
  hostOf,
  type OpenAccount,
  type Platform,
  type Venue,
} from "./commandVenue.js"

const named = nameVariable(variables)
const networks = { mainnet: Hyperliquid.mainnet, testnet: Hyperliquid.testnet }
const networkName = choice("HYPERLIQUID_NETWORK", ["mainnet", "testnet"])

/** Reads are the same on both networks, so for them a URL alone will do. */
const server = Effect.gen(function* () {
  const url = yield* optional(variable(variables.url))
  if (url !== undefined) return { url, network: yield* optional(networkName) }
  return networks[yield* networkName]
})

const network = Effect.map(server, ({ url, network }) =>
  network !== undefined && url === networks[network].url
    ? `Hyperliquid ${network}`
    : `Hyperliquid ${network === undefined ? "" : `${network} `}at ${hostOf(url)}`,
)

const secret = Effect.flatMap(Config.map(variable(variables.key), Redacted.make), (key) =>
  Effect.mapError(Secret.eip712(key), named),
)

const givenAccount = Effect.all({
  address: checkedVariable(variables.address, Address),
  vaultAddress: checkedVariable(variables.vaultAddress, Address),
})

const ownAddress = Effect.gen(function* () {
  const { address, vaultAddress = address } = yield* givenAccount
  if (vaultAddress !== undefined) return vaultAddress
  if (!(yield* optional(variable(variables.key))))
    return yield* failWith(`Set ${variables.address}, or pass --address.`)
  return (yield* Secret.typedDataSigner(yield* secret)).address
})

type Services = Context.Context<Hyperliquid.Services>

const connect = (options: Hyperliquid.Options): Connect<Services> =>
  Effect.mapError(Layer.build(Hyperliquid.layer(options)), named)

/** The history has a row for each change. */
const running = (history: ReadonlyArray<Hyperliquid.Twap>): ReadonlyArray<Hyperliquid.Twap> => {
  const ended = new Set(history.filter(({ status }) => isTwapFinal(status)).map(({ twapId }) => twapId))
  const open = history.filter(({ asset, twapId }) => asset.market === "perp" && twapId && !ended.has(twapId))
  return [...new Map(open.map((twap) => [twap.twapId, twap])).values()]
}

/** The account is shown without them after this long. */
const twapsMillis = 3_000

const open = Effect.fnUntraced(function* (services: Services, options: Trader.Options) {
  const client = Context.get(services, Hyperliquid.Hyperliquid)
  const HyperliquidTrader = yield* Effect.promise(() => import("../../venues/hyperliquid/HyperliquidTrader.js"))
  const trader = yield* Effect.provide(HyperliquidTrader.make(options), services)
  const { tradedAccount, clock } = client.engine().context
  const address: typeof tradedAccount =
    client.address === client.signer ? tradedAccount : Effect.succeed(client.address)
  const history = Effect.flatMap(address, (address) => client.twaps({ address }))
  const twaps = withinOr(Effect.map(history, running), twapsMillis, undefined)
  return { trader, network: yield* network, address, twaps, time: clock.now } satisfies OpenAccount
})

export const hyperliquid: Venue = {
  provider: "hyperliquid",
  network,
  secret,

  watch: Effect.fnUntraced(function* (given) {
    const address = given === undefined ? yield* ownAddress : yield* checkInput(Address, "--address")(given)
    const { url, network = "testnet" } = yield* server
    const account = yield* open(yield* connect({ url, network, secret: cannotSign(ethereumIdentity(address)) }), {})
    // An address that the venue does not know reads as an empty account, which must not pass for a flat one.
    const unknown = failWith(
      `${account.network} has no account or agent at ${address}, so check the address and the network.`,
    )
    const found = yield* Effect.mapError(account.address, (error) => (error._tag === "OrderRejected" ? unknown : error))
    return { ...account, address: Effect.succeed(found) }
  }),

  trade: Effect.fnUntraced(function* (options) {
    const place = { url: (yield* server).url, network: yield* networkName }
    const services = yield* connect({ ...place, ...(yield* givenAccount), secret: yield* secret })
    const { connection, clock, key } = Context.get(services, Hyperliquid.Hyperliquid).engine().context
    // The trader would ask for these one after another.
    const reads: ReadonlyArray<Effect.Effect<unknown, unknown>> = [key.ask, connection.markets.list(""), clock.now]
    yield* Effect.forEach(reads, (read) => Effect.forkScoped(Effect.ignore(read)))
    return yield* open(services, options)
  }),

  feed: Layer.mapError(Layer.unwrapEffect(Effect.map(server, Hyperliquid.layerPublic)), named),

  check: Effect.fnUntraced(function* (list) {
    const { checkHyperliquid } = yield* Effect.promise(() => import("./hyperliquidCheck.js"))
    const options = { url: (yield* server).url, network: yield* networkName, secret: yield* secret }
    const given = yield* givenAccount
    const services = yield* connect(options)
    const forVault =
      given.vaultAddress &&
      Context.get(yield* connect({ ...options, vaultAddress: given.vaultAddress }), Hyperliquid.Hyperliquid)
    const platform = yield* Effect.context<Platform>()
    const accountAt = (address: string): Effect.Effect<Trader.Account, Failure> =>
      Effect.flatMap(hyperliquid.watch(address), ({ trader }) => trader.account).pipe(
        Effect.scoped,
        Effect.provide(platform),
      )
    yield* Effect.provide(checkHyperliquid(list, { ...given, url: options.url, forVault, accountAt }), services)
  }),
}
