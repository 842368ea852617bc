/** Clients of one account, each on the host's clock and in a scope of its own, as separate runs of a bot have. */
import { Context, Effect, ExecutionStrategy, Exit, Layer, Scope } from "effect"
import { Dango, Exchange, Session } from "effect-dango"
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

interface Account {
  readonly address: string
  /** Builds a new client, which knows nothing of those before it. */
  readonly connect: Effect.Effect<Client, unknown, Environment>
  /** The same with services of its own, and with a new session key if that is given a life in milliseconds. */
  readonly connectWith: (own: Context.Context<never>, keyLife?: number) => Effect.Effect<Client, unknown, Environment>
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
  const { chainId } = sandbox

  let built = 0
  const build = Effect.fnUntraced(function* (own: Context.Context<never>, keyLife: number | undefined) {
    const name = `client ${++built}`
    const key =
      keyLife === undefined
        ? secret
        : yield* Session.secret(yield* Session.create(secret, { chainId, expiresIn: keyLife }))
    const layer = Dango.layer({ ...choices, ...account, url: Sandbox.url, chainId, secret: key })
    const scope = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
    const services = yield* Layer.buildWithScope(Layer.provide(layer, Layer.succeedContext(own)), scope)
    const use: Client["use"] = (effect) => Effect.withClock(Effect.provide(effect, services), world.hostClock)
    const close = use(world.call(`${name} closes`, "5 seconds", Scope.close(scope, Exit.void)))
    return { name, exchange: Context.get(services, Exchange.Exchange), use, close }
  })
  const connectWith: Account["connectWith"] = (own, keyLife) =>
    Effect.withClock(world.call("a client connects", deadline, build(own, keyLife)), world.hostClock)
  return { address: account.address, connect: Effect.suspend(() => connectWith(shared)), connectWith }
})
