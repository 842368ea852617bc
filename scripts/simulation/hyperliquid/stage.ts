/** A bot on Hyperliquid's sandbox. Odd seeds send actions over HTTP, and even ones over the socket. */
import { Effect, Layer, type Scope } from "effect"
import { OrderJournal, Secret } from "effect-dango"
import type { Hyperliquid } from "effect-dango/hyperliquid"
import { NativeSecret } from "effect-dango/node"
import { HyperliquidSandbox } from "effect-dango/testing"
import { market } from "../../chaos/hyperliquid/orders.js"
import { Observer, type Scene, type Stage } from "../world.js"
import { startBot } from "./bot.js"
import { Claims } from "./claims.js"
import { endFaults, faultSteps, standingFaults } from "./faults.js"

export type Environment = HyperliquidSandbox.HyperliquidSandbox | Hyperliquid.Platform

export interface Setting {
  readonly world: Observer
  readonly sandbox: HyperliquidSandbox.Controls
  /** A funded account, and the options of its client. */
  readonly address: string
  readonly options: Hyperliquid.Options
}

type Running = Pick<Scene<Environment | Scope.Scope>, "steps" | "story" | "afterwards" | "check"> & {
  readonly faults?: ReadonlyArray<never>
}

export const onHyperliquid = (
  markets: HyperliquidSandbox.Options,
  start: (setting: Setting) => Effect.Effect<Running, unknown, Environment | Scope.Scope>,
): Stage<Environment> => ({
  sandbox: (dice) => HyperliquidSandbox.layer({ ...markets, blocks: { every: dice.pick(200, 1_000) } }),
  setUp: Effect.fnUntraced(function* (dice, seed) {
    const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
    const world = new Observer(dice, yield* Effect.clock)
    const secret = yield* NativeSecret.eip712("11".repeat(32))
    const { address } = yield* Secret.typedDataSigner(secret)
    yield* sandbox.fund(address, { margin: "1000000" })
    const actionsOverSocket = seed % 2 === 0
    const options = {
      url: HyperliquidSandbox.url,
      network: sandbox.network,
      secret,
      actionsOverSocket,
      rateLimit: markets.rateLimit ?? false,
    }
    const running = yield* start({ world, sandbox, address, options })
    if (running.faults === undefined) yield* standingFaults(dice, sandbox)
    return {
      ...running,
      world,
      api: actionsOverSocket ? "the socket" : "HTTP",
      faults: running.faults ?? faultSteps(world, sandbox),
      endFaults: endFaults(sandbox),
      pending: Effect.map(sandbox.ledger, ({ pending }) => pending),
    }
  }),
})

export const hyperliquid = onHyperliquid(
  market,
  Effect.fnUntraced(function* ({ world, sandbox, address, options }) {
    const claims = new Claims(world, sandbox, address)
    return { ...(yield* startBot(world, claims, options, yield* Layer.build(OrderJournal.layer))), check: claims.check }
  }),
)
