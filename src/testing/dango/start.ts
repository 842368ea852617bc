import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { DurationArg, NameArg } from "../../schema/codec/arguments.js"
import { Json } from "../../schema/codec/Json.js"
import { Denom } from "../../schema/dango/Scalar.js"
import { MillisArg, randomFaultsArg } from "../net/faults.js"
import { check } from "../net/networkControls.js"
import { pausingTime } from "../net/pausingTime.js"
import { scopedTime } from "../net/time.js"
import type { Options } from "./api.js"
import { Backend } from "./backend.js"
import { usdc } from "./chain/addresses.js"
import { Chain } from "./chain/chain.js"
import { readRemote } from "./chain/gateway.js"
import { AmountArg, attempt, feedPrice, PerpsChangesArg, PriceArg, UnitsArg } from "./controls.js"
import { Node } from "./node.js"
import { NodeFaultPlan, NodeFaultsArg } from "./nodeFaults.js"
import { ONE } from "./perps/fixed.js"
import type { PerpsGenesis } from "./perps/perpsContract.js"
import { routes } from "./routes.js"
import { arbitrumUsdc, ethereumUsdc, runGenesis } from "./setup.js"

const OptionsArg = Schema.Struct({
  blocks: Schema.optional(Schema.Union(Schema.Literal("instant", "manual"), Schema.Struct({ every: DurationArg }))),
  chainId: Schema.optional(NameArg),
  prices: Schema.optional(Schema.Record({ key: Schema.String, value: PriceArg })),
  perps: Schema.optional(PerpsChangesArg),
  vaultFunding: Schema.optional(AmountArg),
  gasFeeRate: Schema.optional(AmountArg),
  minimumDeposit: Schema.optional(UnitsArg),
  withdrawalRoutes: Schema.optional(
    Schema.Array(Schema.Struct({ denom: Denom, remote: Json, fee: Schema.optional(UnitsArg) })),
  ),
  faults: Schema.optional(randomFaultsArg(routes)),
  nodeFaults: Schema.optional(NodeFaultsArg),
  rateLimit: Schema.optional(Schema.Boolean),
  pauseWhenIdle: Schema.optional(Schema.Boolean),
  indexerLag: Schema.optional(MillisArg),
})

const defaultPrices = { "perp/btcusd": 60_000n * ONE, "perp/ethusd": 2_000n * ONE, "perp/solusd": 100n * ONE }

const defaultRoutes = [
  { denom: usdc, remote: ethereumUsdc, fee: 1_000_000n },
  { denom: usdc, remote: arbitrumUsdc, fee: undefined },
]

/** An unfunded vault would start to quote with the fees that it earns, so each pair gives it no weight. */
const withoutQuotes = (pairs: PerpsGenesis["pairs"] = {}): PerpsGenesis["pairs"] => {
  const pairIds = [...Object.keys(defaultPrices), ...Object.keys(pairs)]
  return Object.fromEntries(pairIds.map((id) => [id, { vault_liquidity_weight: "0", ...pairs[id] }]))
}

/** Starts a chain and its node, which run until the scope closes. */
export const start = Effect.fnUntraced(function* (
  input: Options,
): Effect.fn.Return<Backend, InvalidInput, Scope.Scope> {
  const options = yield* check(OptionsArg, "options", input)
  const { blocks = "instant", perps = {}, vaultFunding = 10_000_000n * ONE } = options
  const withdrawalRoutes = yield* attempt("withdrawalRoutes", () =>
    (options.withdrawalRoutes ?? defaultRoutes).map(({ denom, remote, fee }) => ({
      denom,
      remote: readRemote(remote, "remote"),
      fee,
    })),
  )
  const genesis = {
    chainId: options.chainId ?? "sandbox-1",
    gasFeeRate: options.gasFeeRate ?? 0n,
    minimumDeposit: options.minimumDeposit ?? 10_000_000n,
    withdrawalRoutes,
    perps: { pairs: vaultFunding === 0n ? withoutQuotes(perps.pairs) : perps.pairs },
  }
  const time = yield* scopedTime
  const faults = new NodeFaultPlan()
  const settings = { instant: blocks === "instant", mempoolDelay: () => faults.mempoolDelay() }
  const chain = yield* attempt("perps", () => new Chain(genesis, time, settings))
  const node = new Node(chain, time, faults)
  for (const [pairId, price] of Object.entries({ ...defaultPrices, ...options.prices })) {
    yield* attempt(`prices.${pairId}`, () => feedPrice(chain, pairId, price))
  }
  yield* attempt("vaultFunding", () => runGenesis(chain, vaultFunding))
  // Last, since trading that is off or a low deposit cap would refuse the vault's funding.
  yield* attempt("perps", () => chain.apply(({ state }) => state.perps.configure({ param: perps.param })))
  node.setIndexerLag(options.indexerLag ?? 0)

  const backend = new Backend(node, options.rateLimit ?? false)
  backend.sockets.pausing = yield* pausingTime(time, options.pauseWhenIdle)
  if (options.faults !== undefined) backend.network.faults.setRandom(options.faults)
  backend.setNodeFaults(options.nodeFaults ?? {})
  yield* Effect.addFinalizer(() => Effect.sync(() => backend.sockets.shutDown()))
  if (typeof blocks === "object") {
    const nextBlock = Effect.delay(
      Effect.sync(() => chain.makeBlock()),
      blocks.every,
    )
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(nextBlock)))
  }
  return backend
})
