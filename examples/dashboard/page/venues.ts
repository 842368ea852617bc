/** All that differs between the venues: how an account is opened, which key signs, and the Layer that trades it. */
import { HttpClient, type HttpClientError, HttpClientRequest, HttpClientResponse } from "@effect/platform"
import { type Cause, Context, Effect, ExecutionStrategy, Exit, Layer, type ParseResult, Scope } from "effect"
import { Accounts, Dango, type DangoError, DangoTrader, Exchange, Passkey, Secret, type Trader } from "effect-dango"
import { Hyperliquid, HyperliquidTrader } from "effect-dango/hyperliquid"
import { Account, type DangoKey, Urls, type Venue } from "../shared.js"
import * as Saved from "./saved.js"

/** Whatever can go wrong on the page. */
export type Failure =
  DangoError | Cause.TimeoutException | Saved.StorageError | HttpClientError.HttpClientError | ParseResult.ParseError

/** Whose account is traded, and which of their keys signs. */
export class User extends Context.Tag("dashboard/User")<
  User,
  {
    readonly address: string
    readonly signsWithPasskey: boolean
    /** Has the other key sign from the next connection on. Hyperliquid takes no passkey. */
    readonly switchKey?: Effect.Effect<void, Failure>
  }
>() {}

// The example's own server stands in for a faucet, and for a bad network.
const askServer = (request: HttpClientRequest.HttpClientRequest) =>
  Effect.flatMap(HttpClient.execute(request), HttpClientResponse.filterStatusOk).pipe(Effect.timeout("10 seconds"))

const urls = Effect.flatMap(askServer(HttpClientRequest.get("/urls")), HttpClientResponse.schemaBodyJson(Urls))

/** The address of a key's account, which is funded the first time. Only the public half of the key leaves the page. */
const openAccount = (venue: Venue, owner: typeof DangoKey.Type | typeof Account.Type) =>
  Effect.flatMap(
    askServer(HttpClientRequest.bodyUnsafeJson(HttpClientRequest.post(`/${venue}/accounts`), owner)),
    HttpClientResponse.schemaBodyJson(Account),
  )

export const dropSockets = askServer(HttpClientRequest.post("/drop-sockets"))

const throwawayKey = Effect.flatMap(Saved.load, ({ sandboxKey }) => Secret.eip712(sandboxKey))

/** For each try of a request. A person waits less patiently than a bot. */
const timeout = "4 seconds"

const onHyperliquid = Effect.gen(function* () {
  const secret = yield* throwawayKey
  const { address } = yield* Secret.typedDataSigner(secret)
  yield* openAccount("hyperliquid", { address })
  // The sandbox has no rate limit. Leave `rateLimit` on for the venue itself.
  const client = Hyperliquid.layer({
    url: (yield* urls).hyperliquid,
    network: "testnet",
    secret,
    timeout,
    rateLimit: false,
  })
  const user = Layer.succeed(User, { address, signsWithPasskey: false })
  return Layer.merge(user, Layer.provideMerge(HyperliquidTrader.layer(), client))
}).pipe(Layer.unwrapEffect)

/** The chain is asked, since a sandbox that was started anew has forgotten a passkey that the browser still has. */
const isRegistered = Effect.fnUntraced(function* ({ id }: Passkey.Passkey) {
  const accounts = yield* Accounts.Accounts
  return (yield* accounts.usersByKeyHash(Passkey.keyHash(id))).length > 0
})

/** Adds the passkey to the account that there is, beside the throwaway key, so positions and orders stay. */
const usePasskey = Effect.gen(function* () {
  const [accounts, exchange] = [yield* Accounts.Accounts, yield* Exchange.Exchange]
  const passkey =
    (yield* Saved.load).passkey ??
    (yield* Passkey.create({ userName: "Sandbox trader", rpName: "effect-dango sandbox" }))
  yield* Saved.update({ passkey })
  if (!(yield* isRegistered(passkey))) {
    const { txHash } = yield* accounts.addKey(yield* Passkey.secret(passkey))
    yield* exchange.waitForTx(txHash)
  }
  yield* Saved.update({ signsWithPasskey: true })
})

const dangoAccount = Effect.gen(function* () {
  const throwaway = yield* throwawayKey
  const { address } = yield* openAccount("dango", { key: throwaway.key, keyHash: throwaway.keyHash })
  const { passkey, signsWithPasskey: wantsPasskey } = yield* Saved.load
  const signsWithPasskey = wantsPasskey && passkey !== undefined && (yield* isRegistered(passkey))
  const secret = signsWithPasskey ? yield* Passkey.secret(passkey) : throwaway

  const user = Effect.map(Effect.context<Accounts.Accounts | Exchange.Exchange>(), (client) => ({
    address,
    signsWithPasskey,
    switchKey: signsWithPasskey ? Saved.update({ signsWithPasskey: false }) : Effect.provide(usePasskey, client),
  }))
  return Layer.provide(
    Layer.merge(Layer.effect(User, user), DangoTrader.layer()),
    Dango.layerAccount({ secret, address }),
  )
}).pipe(Layer.unwrapEffect)

const onDango = Layer.unwrapEffect(
  Effect.map(urls, ({ dango: url }) => Layer.provideMerge(dangoAccount, Dango.layerPublic({ url, timeout }))),
)

type Services = Trader.Trader | User

const layers: Record<Venue, Layer.Layer<Services, Failure, Dango.Platform>> = {
  hyperliquid: onHyperliquid,
  dango: onDango,
}

/** A venue is connected when it is first shown, and stays so: an order on its way outlives a change of venue. */
export class Connections extends Effect.Service<Connections>()("dashboard/Connections", {
  scoped: Effect.gen(function* () {
    const page = yield* Effect.scope
    const open = new Map<
      Venue,
      { readonly services: Context.Context<Services>; readonly scope: Scope.CloseableScope }
    >()

    const connect = Effect.fnUntraced(function* (venue: Venue) {
      const known = open.get(venue)
      if (known !== undefined) return known.services
      const scope = yield* Scope.fork(page, ExecutionStrategy.sequential)
      const services = yield* Layer.buildWithScope(layers[venue], scope).pipe(
        Effect.onError((cause) => Scope.close(scope, Exit.failCause(cause))),
      )
      open.set(venue, { services, scope })
      return services
    })

    const disconnect = Effect.fnUntraced(function* (venue: Venue) {
      const known = open.get(venue)
      open.delete(venue)
      if (known !== undefined) yield* Scope.close(known.scope, Exit.void)
    })

    return { connect, disconnect }
  }),
}) {}
