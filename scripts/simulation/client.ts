/** Clients of one account, each on the host's clock and in a scope of its own, as separate runs of a bot have. */
import { Context, Effect, ExecutionStrategy, Exit, Layer, Scope } from "effect"
import { Dango, Exchange } from "effect-dango"
import { NativeSecret } from "effect-dango/node"
import { Sandbox } from "effect-dango/testing"
import type { Environment, World } from "./world.js"

/** The default deadline of a send or a wait, with a little to spare. */
export const deadline = "70 seconds"

export interface Client {
  readonly name: string
  readonly exchange: Exchange.Service
  /** Runs an Effect on this client and its host. */
  readonly use: <A, E>(effect: Effect.Effect<A, E, Dango.Services>) => Effect.Effect<A, E>
  readonly close: Effect.Effect<void>
}

export interface Account {
  readonly address: string
  /** Builds a new client, which knows nothing of those before it. */
  readonly connect: Effect.Effect<Client, unknown, Environment>
}

/** Opens a funded account. `shared` is provided to each of its clients. */
export const openAccount = Effect.fnUntraced(function* (
  world: World,
  shared: Context.Context<never> = Context.empty(),
): Effect.fn.Return<Account, unknown> {
  const { dice, sandbox, api } = world
  const secret = yield* NativeSecret.secp256k1("11".repeat(32))
  const account = yield* sandbox.createAccount({ ...secret, margin: "1000000" })
  const choices = {
    api,
    archiveUrl: dice.chance(0.5) ? Sandbox.archiveUrl : undefined,
    requestsOverSocket: dice.chance(0.2),
  }
  world.log(`client options ${JSON.stringify(choices)}`)
  const layer = Dango.layer({ ...choices, ...account, url: Sandbox.url, chainId: sandbox.chainId, secret })

  let built = 0
  const connect = Effect.gen(function* () {
    const name = `client ${++built}`
    const scope = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
    const services = yield* Layer.buildWithScope(Layer.provide(layer, Layer.succeedContext(shared)), scope)
    const use: Client["use"] = (effect) => Effect.withClock(Effect.provide(effect, services), world.hostClock)
    const close = use(world.call(`${name} closes`, "5 seconds", Scope.close(scope, Exit.void)))
    return { name, exchange: Context.get(services, Exchange.Exchange), use, close }
  })
  return {
    address: account.address,
    connect: Effect.withClock(world.call("a client connects", deadline, connect), world.hostClock),
  }
})
