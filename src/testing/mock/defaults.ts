/** What the mocks do where a test says nothing: the real checks and encoding, and a chain that accepts all. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Encoding from "effect/Encoding"
import * as Layer from "effect/Layer"
import type { Secret } from "../../crypto/Secret.js"
import { txHash } from "../../crypto/txHash.js"
import { TxOutcomeUnknown } from "../../errors/transaction.js"
import { Address, Hash } from "../../schema/dango/Scalar.js"
import * as Exchange from "../../services/Exchange.js"
import * as Info from "../../services/Info.js"
import { NonceStore } from "../../services/NonceStore.js"
import { signerWindow } from "../../services/nonces/window.js"
import { checkTxHash } from "../../services/queries/contractQuery.js"
import type { WindowAtHeight } from "../../services/queries/factory.js"
import * as Signer from "../../services/Signer.js"
import type { Tracker } from "../../services/sending/tracker.js"
import * as Sample from "../Sample.js"

const addressOf = (digit: string): Address => Address.to.make(`0x${digit.repeat(40)}`)

/** Sends through a mock's own `broadcastTxSync` and `waitForTx`. What those accept has run. */
export const trackerOn = (info: Pick<Info.Service, "broadcastTxSync" | "waitForTx">): Tracker => {
  const broadcast: Tracker["broadcast"] = (tracked) =>
    info.broadcastTxSync(tracked.tx).pipe(
      Effect.tapError(({ _tag }) =>
        Effect.sync(() => _tag === "TxOutcomeUnknown" && tracked.moveTo({ _tag: "Pending", mayResend: true })),
      ),
      Effect.map(() => tracked.moveTo({ _tag: "Ran", height: 1 })),
      Effect.catchTag("InvalidInput", Effect.die),
    )
  return {
    isClosed: Effect.succeed(false),
    get: () => undefined,
    add: (tracked) => tracked,
    broadcast,
    resend: (tracked) => Effect.ignore(broadcast(tracked)),
    lookUp: () => Effect.succeed(undefined),
    examine: () => Effect.succeed("unseen"),
    follow: ({ id }) => new TxOutcomeUnknown({ txHash: id }),
    receipt: ({ id }) => Effect.catchTag(info.waitForTx(id), "InvalidInput", Effect.die),
    succeeded: () => Effect.void,
    windowOf: () => () => spentWindow,
    history: () => () => Effect.succeed(undefined),
  }
}

export const info = (): Pick<
  Info.Service,
  "appConfig" | "withdrawalFee" | "simulate" | "broadcastTxSync" | "waitForTx"
> => ({
  appConfig: Effect.succeed({
    addresses: {
      accountFactory: addressOf("a"),
      gateway: addressOf("b"),
      oracle: addressOf("c"),
      perps: addressOf("d"),
    },
    minimumDeposit: {},
  }),
  withdrawalFee: () => Effect.succeed(0n),
  simulate: () => Effect.succeed({ gasLimit: 100_000_000, gasUsed: 500_000, contractEvents: [], rawEvents: null }),
  broadcastTxSync: (tx) => Effect.sync(() => ({ tx, txHash: txHash(tx) })),
  waitForTx: (hash) => Effect.map(checkTxHash(hash), (txHash) => Sample.receipt({ txHash })),
})

export const nonceStore = (): NonceStore["Type"] => {
  const nonces = new Map<string, number>()
  const peek = ({ id }: { readonly id: string }): Effect.Effect<number> => Effect.sync(() => nonces.get(id) ?? 0)
  const set = ({ id }: { readonly id: string }, nonce: number): Effect.Effect<void> =>
    Effect.sync(() => void nonces.set(id, nonce))
  const next = ({ id }: { readonly id: string }): Effect.Effect<number> =>
    Effect.sync(() => {
      const nonce = nonces.get(id) ?? 0
      nonces.set(id, nonce + 1)
      return nonce
    })
  return {
    next,
    peek,
    set,
    resync: peek,
    withLease: (window, _, use) => Effect.flatMap(next(window), (nonce) => use({ nonce, settle: () => Effect.void })),
  }
}

/** Its signatures are all zeros, so no chain would take them. */
const blankSecret = (): Secret => {
  const keyHash = Hash.to.make("0".repeat(64))
  const signature = { secp256k1: Encoding.encodeBase64(new Uint8Array(64)) }
  const sign = () => Effect.succeed({ standard: { key_hash: keyHash, signature } })
  return { key: { secp256k1: Encoding.encodeBase64(new Uint8Array(33)) }, keyHash, signTx: sign, signArbitrary: sign }
}

/** A chain on the host's clock, on which every nonce is spent, so that no send has an earlier one to wait for. */
const spentWindow: Effect.Effect<WindowAtHeight> = Effect.map(Clock.currentTimeMillis, (blockMillis) => ({
  seen: [2 ** 32],
  next: 0,
  blockMillis,
  height: 1,
}))

const offline = (): Layer.Layer<Info.Info | NonceStore | Signer.Signer> =>
  Signer.make({ secret: blankSecret(), address: addressOf("1"), userIndex: 1, chainId: "mock-1" }).pipe(
    Effect.map((signer) => ({ ...signer, window: signerWindow({ id: signer.window.id, read: spentWindow }) })),
    Layer.effect(Signer.Signer),
    Layer.provideMerge(
      Layer.merge(Layer.mock(Info.Info, { ...info(), tracker: trackerOn(info()) }), Layer.sync(NonceStore, nonceStore)),
    ),
    Layer.orDie,
  )

export const signer = (): Effect.Effect<Signer.Signer["Type"]> => Effect.provide(Signer.Signer, offline())

export const exchange = (): Effect.Effect<Exchange.Service> =>
  Effect.provide(Exchange.Exchange, Layer.provide(Exchange.layer, offline()))
