/** A secret bound to one account: it knows the user, the chain and the nonce, and makes signed transactions. */

import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { Secret } from "../crypto/Secret.js"
import { txHash } from "../crypto/txHash.js"
import { AccountNotFound } from "../errors/AccountNotFound.js"
import { InvalidInput } from "../errors/InvalidInput.js"
import { SigningError } from "../errors/keys.js"
import type { RequestError } from "../errors/request.js"
import { decodeReply } from "../internal/decodeReply.js"
import { monotonicMillis } from "../internal/monotonic.js"
import { oncePer } from "../internal/oncePer.js"
import { timeoutFail } from "../internal/timeout.js"
import { traced } from "../internal/traced.js"
import { GasArg, NameArg, TimeArg, type TimeInput, U32Arg } from "../schema/codec/arguments.js"
import { checkInput } from "../schema/codec/input.js"
import type { Message } from "../schema/dango/Message.js"
import type { Sent } from "../schema/dango/Outcome.js"
import { Address, type Hash, Timestamp } from "../schema/dango/Scalar.js"
import type { Credential, Metadata, Payload, UnsignedTx } from "../schema/dango/Tx.js"
import { millisLeft, notSentInTime } from "../trading/sending/deadline.js"
import { policyOn, retryOutage } from "../transport/retry.js"
import * as Info from "./Info.js"
import { NonceStore } from "./NonceStore.js"
import { type SignerWindow, signerWindow } from "./nonces/window.js"
import { collectList } from "./queries/contractPaging.js"
import * as Factory from "./queries/factory.js"
import { checkMessages, unusedTxs } from "./sending/sendInputs.js"

/** What goes into a transaction beside its messages. */
export interface TxOptions {
  /** The chain refuses the transaction after this time. */
  readonly expiry?: TimeInput | undefined
  /** Default: the store's next one. */
  readonly nonce?: number | undefined
}

/** Signs for one account. It is whole from the start: nothing is left to resolve. */
export class Signer extends Context.Tag("effect-dango/Signer")<
  Signer,
  {
    readonly address: Address
    readonly userIndex: number
    readonly chainId: string
    readonly keyHash: Hash
    /** This signer's nonces, for the methods of `NonceStore`. */
    readonly window: SignerWindow
    /** What `Info.simulate` takes. It uses no nonce up. */
    readonly buildUnsignedTx: (
      messages: ReadonlyArray<Message>,
      options?: TxOptions,
    ) => Effect.Effect<UnsignedTx, InvalidInput | SigningError | RequestError>
    /** Signs, and gives the transaction with the hash that it will have. It sends nothing. */
    readonly signTx: (
      messages: ReadonlyArray<Message>,
      options: TxOptions & { readonly gasLimit: number },
    ) => Effect.Effect<Sent, InvalidInput | SigningError | RequestError>
    /** Signs a session grant, a registration or any other message. */
    readonly signArbitrary: (payload: Payload) => Effect.Effect<Credential, InvalidInput | SigningError>
  }
>() {}

/** Whatever is left out is read from the chain. With all of it given, no request is sent. */
export interface Options<E = never, R = never> {
  /** A secret, or an Effect that makes one. */
  readonly secret: Secret | Effect.Effect<Secret, E, R>
  /** Default: the first account of `userIndex`, or of the only user who lists the key. */
  readonly address?: string | undefined
  readonly userIndex?: number | undefined
  readonly chainId?: string | undefined
  /** The next nonce. It overwrites the store's, so leave it out where processes share one. */
  readonly nonce?: number | undefined
}

/** What making a signer can fail with. */
export type MakeError = InvalidInput | AccountNotFound | RequestError

const checkOptions = checkInput(
  Schema.Struct({
    address: Schema.optional(Address),
    userIndex: Schema.optional(U32Arg),
    chainId: Schema.optional(NameArg),
    nonce: Schema.optional(U32Arg),
  }),
  "options",
)
const txFields = { expiry: Schema.optional(TimeArg), nonce: Schema.optional(U32Arg) }
const checkTxOptions = checkInput(Schema.Struct(txFields), "options")
const checkSignOptions = checkInput(Schema.Struct({ ...txFields, gasLimit: GasArg }), "options")

const findAccount = Effect.fnUntraced(function* (
  info: Info.Service,
  keyHash: Hash,
  { address, userIndex }: { readonly address?: Address | undefined; readonly userIndex?: number | undefined },
) {
  const notFound = () => new AccountNotFound({ keyHash, address })
  if (address !== undefined) {
    const owner = userIndex ?? (yield* Either.fromOption(yield* Factory.account(info, address), notFound)).owner
    return { address, userIndex: owner }
  }
  const holders = Factory.usersByKeyHash(info, keyHash)
  const wanted = Stream.filter(holders, ({ index }) => index === (userIndex ?? index))
  const [user, other] = yield* collectList(wanted, userIndex === undefined ? 2 : 1)
  if (user === undefined) return yield* notFound()
  // Any user may list any key, with no proof of holding it.
  if (other !== undefined) {
    const reason = `users ${user.index} and ${other.index} both list this key, and one may be a stranger. Pass your account's address`
    return yield* new InvalidInput({ field: "address", reason })
  }
  const first = yield* Either.fromNullable(user.accounts[0], notFound)
  return { address: first.address, userIndex: user.index }
})

/** Fails once a session has run out, so that not even a simulation is sent. */
const whileValid = ({ session }: Secret): Effect.Effect<void, SigningError> => {
  if (session === undefined) return Effect.void
  const end = Either.getOrUndefined(decodeReply(Timestamp)(session.expire_at))?.epochMillis ?? 0
  const message = `The session expired at ${new Date(end).toISOString()}. Grant a new one with Session.create.`
  return Effect.flatMap(Clock.currentTimeMillis, (now) =>
    now < end ? Effect.void : new SigningError({ reason: "Expired", message }),
  )
}

/** Tries reads again through an outage, until one deadline for them all. The last failure is then the result. */
const untilDeadline = Effect.gen(function* () {
  const policy = yield* policyOn("dango")
  const millis = yield* millisLeft(policy)
  const due = (yield* monotonicMillis) + millis
  return <A, E>(read: Effect.Effect<A, E>): Effect.Effect<A, E | RequestError> =>
    Effect.flatMap(monotonicMillis, (now) => {
      let last: E | undefined
      const noted = Effect.mapError(read, (error) => {
        last = error
        return error
      })
      return timeoutFail(Math.max(0, due - now), () => last ?? notSentInTime(millis))(retryOutage(policy, noted))
    })
})

/** Makes a signer, and resolves what its options leave out. It waits out an outage, up to the policy's deadline. */
export const make = Effect.fnUntraced(function* <E = never, R = never>(
  options: Options<E, R>,
): Effect.fn.Return<Signer["Type"], MakeError | E, Info.Info | NonceStore | R> {
  const { secret: source, ...rest } = { ...options }
  const given = yield* checkOptions(rest)
  const secret = Effect.isEffect(source) ? yield* source : source
  if (!Predicate.hasProperty(secret, "signTx")) {
    return yield* new InvalidInput({ field: "secret", reason: "expected a Secret, such as Secret.secp256k1(key)" })
  }
  const info = yield* Info.Info
  const nonces = yield* NonceStore
  const throughOutage = yield* untilDeadline
  const chainId = given.chainId ?? (yield* throughOutage(info.queryStatus)).chainId
  const { address, userIndex } = yield* throughOutage(findAccount(info, secret.keyHash, given))
  const sessionKey = secret.session?.session_key
  // With both given, nothing was looked up, so only a read of the window shows a wrong address.
  const wasFound = given.address === undefined || given.userIndex === undefined
  const window: SignerWindow = signerWindow({
    id: [chainId, address, ...(sessionKey === undefined ? [] : [sessionKey])].join(":"),
    read: Effect.suspend(() =>
      Factory.nonceWindow(info, address, sessionKey, wasFound || window.lastRead() !== undefined),
    ),
  })
  yield* given.nonce === undefined ? throughOutage(nonces.peek(window)) : throughOutage(nonces.set(window, given.nonce))
  const isValid = whileValid(secret)

  const metadata = (nonce: number, expiry: string | undefined): Metadata => ({
    user_index: userIndex,
    chain_id: chainId,
    nonce,
    ...(expiry !== undefined && { expiry }),
  })

  return {
    address,
    userIndex,
    chainId,
    keyHash: secret.keyHash,
    window,
    buildUnsignedTx: Effect.fnUntraced(function* (messages, options = {}) {
      const msgs = yield* checkMessages(messages)
      const { nonce, expiry } = yield* checkTxOptions(options)
      yield* isValid
      return { sender: address, msgs, data: metadata(nonce ?? (yield* nonces.peek(window)), expiry) }
    }),
    signTx: Effect.fnUntraced(function* (messages, options) {
      const msgs = yield* checkMessages(messages)
      const { nonce, expiry, gasLimit } = yield* checkSignOptions(options)
      yield* isValid
      const data = metadata(nonce ?? (yield* nonces.next(window)), expiry)
      const credential = yield* secret.signTx({ sender: address, gas_limit: gasLimit, messages: msgs, data })
      const tx = { sender: address, gas_limit: gasLimit, msgs, data, credential }
      unusedTxs.add(tx)
      return { tx, txHash: txHash(tx) }
    }, traced("Signer.signTx")),
    signArbitrary: (payload) => secret.signArbitrary(payload).pipe(traced("Signer.signArbitrary")),
  }
}, traced("Signer.make"))

/** The signer of one account. It is built anew for each client, so two never share one. */
export const layer = <E = never, R = never>(
  options: Options<E, R>,
): Layer.Layer<Signer, MakeError | E, Info.Info | NonceStore | R> =>
  oncePer(Info.Info, Layer.effect(Signer, make(options)))
