/** Dango, from the variables of `Dango.layerConfig`, and from a saved session where a bot runs on one. */
import * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import { ethereumIdentity } from "../../crypto/publicKey.js"
import type { Secret } from "../../crypto/Secret.js"
import * as Dango from "../../Dango.js"
import { nameVariable, optional, variable } from "../../internal/config.js"
import { timeoutOption } from "../../internal/timeout.js"
import { NameArg } from "../../schema/codec/arguments.js"
import { checkInput } from "../../schema/codec/input.js"
import { Address } from "../../schema/dango/Scalar.js"
import * as Exchange from "../../services/Exchange.js"
import { clientFromEnvironment, nodeFromEnvironment, variables } from "../../services/environment.js"
import { Indexer } from "../../services/Indexer.js"
import { Info } from "../../services/Info.js"
import * as NonceStore from "../../services/NonceStore.js"
import * as Signer from "../../services/Signer.js"
import type * as Trader from "../../trading/Trader.js"
import { failWith } from "../run.js"
import { cannotSign, checkedVariable, hostOf, type OpenAccount, type Venue } from "./commandVenue.js"

const sessionVariable = "DANGO_SESSION"
const named = nameVariable({ ...variables, session: sessionVariable })

const url = Effect.map(nodeFromEnvironment(), ({ url }) => url)
const givenChainId = checkedVariable(variables.chainId, NameArg)
const givenAddress = checkedVariable(variables.address, Address)
const savedSession = optional(Config.map(variable(sessionVariable), Redacted.make))

const secret = Effect.gen(function* () {
  const saved = yield* savedSession
  if (saved === undefined) return yield* (yield* clientFromEnvironment()).secret
  const Session = yield* Effect.promise(() => import("../../crypto/Session.js"))
  return yield* Session.secret(yield* Session.load(saved))
}).pipe(Effect.mapError(named))

/** `Signer.make` would wait for a read of the nonces. On a store of its own it does not, and the exchange reads them. */
const makeSigner = (options: Signer.Options) =>
  Effect.provide(Signer.make({ ...options, nonce: 0 }), Layer.fresh(NonceStore.layer))

type Account = Signer.Options & { readonly secret: Secret }

const noAccount = ({ address }: { readonly address?: string | undefined }) =>
  failWith(
    address === undefined
      ? "No user holds this key, so check DANGO_URL, the key and DANGO_KEY_SCHEME."
      : `Dango has no account at ${address}, so check the address and DANGO_URL.`,
  )

/**
 * The account and its user, as `Signer.make` would find them. The indexer needs no contract's address, so it answers a
 * round trip sooner than the chain. It gives nothing unless exactly one user lists the key.
 */
const indexedAccount = (indexer: Indexer["Type"], { secret, address }: Account) =>
  indexer.users({ publicKeyHash: secret.keyHash, first: 2 }).pipe(
    Effect.map(({ items: [user, other] }) => {
      const found = user?.accounts.find((each) => each.address === (address ?? each.address))
      return user && found && !other ? { address: found.address, userIndex: user.userIndex } : undefined
    }),
    Effect.orElseSucceed(() => undefined),
  )

/** How long the indexer may trail the chain's first answers. */
const indexerPatience = "100 millis"

const open = Effect.fnUntraced(function* (account: Account, options: Trader.Options = {}) {
  const client = yield* Layer.build(Layer.merge(Dango.layerPublicConfig(), NonceStore.layer))
  const info = Context.get(client, Info)
  const indexed = yield* Effect.forkScoped(indexedAccount(Context.get(client, Indexer), account))
  // Each of these saves the steps after it a round trip. They try again by themselves if it has failed.
  const [status, , DangoTrader] = yield* Effect.all(
    [
      account.chainId === undefined ? Effect.option(info.queryStatus) : Effect.succeedNone,
      Effect.ignore(info.appConfig),
      Effect.promise(() => import("../../venues/dango/DangoTrader.js")),
    ],
    { concurrency: "unbounded" },
  )
  const known = {
    ...account,
    ...Option.getOrUndefined(Option.map(status, ({ chainId }) => ({ chainId }))),
    ...Option.getOrUndefined(yield* timeoutOption(Fiber.join(indexed), indexerPatience)),
  }
  const signer = yield* makeSigner(known).pipe(Effect.provide(client), Effect.catchTag("AccountNotFound", noAccount))
  const signed = Context.add(client, Signer.Signer, signer)
  const services = Context.merge(signed, yield* Effect.provide(Layer.build(Exchange.layer), signed))
  yield* Effect.forkScoped(Effect.ignore(Context.get(client, NonceStore.NonceStore).peek(signer.window)))
  return {
    trader: yield* Effect.provide(DangoTrader.make(options), services),
    network: `Dango ${signer.chainId} at ${hostOf(yield* url)}`,
    address: Effect.succeed(signer.address),
    twaps: Effect.succeed([]),
    time: Effect.map(info.queryStatus, ({ lastFinalizedBlock }) => lastFinalizedBlock.timestamp.epochMillis),
  } satisfies OpenAccount
})

export const dango: Venue = {
  provider: "dango",
  network: Effect.map(url, (url) => `Dango at ${hostOf(url)}`),
  secret,

  watch: Effect.fnUntraced(function* (given) {
    yield* url
    const address = given === undefined ? yield* givenAddress : yield* checkInput(Address, "--address")(given)
    if (address !== undefined) return yield* open({ secret: cannotSign(ethereumIdentity(address)), address })
    if (!(yield* optional(variable(variables.key))) && !(yield* savedSession)) {
      return yield* failWith(`Set ${variables.address}, or pass --address.`)
    }
    return yield* open({ secret: cannotSign(yield* secret) })
  }),

  trade: Effect.fnUntraced(function* (options) {
    return yield* open({ secret: yield* secret, address: yield* givenAddress, chainId: yield* givenChainId }, options)
  }),

  feed: Dango.layerPublicConfig(),

  check: Effect.fnUntraced(function* (list) {
    const { checkDango } = yield* Effect.promise(() => import("./dangoCheck.js"))
    const { key, keyHash, session } = yield* secret
    const setUp = { url: yield* url, chainId: yield* givenChainId, address: yield* givenAddress, key, keyHash, session }
    yield* Effect.provide(checkDango(list, setUp), Dango.layerPublicConfig())
  }),
}
