/** What callers give a send: its options, its messages, or a whole transaction. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { txHash } from "../../crypto/txHash.js"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type { SigningError } from "../../errors/keys.js"
import type { RequestError } from "../../errors/request.js"
import type { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { DurationArg, GasArg, TimeArg, type TimeInput } from "../../schema/codec/arguments.js"
import { checkInput } from "../../schema/codec/input.js"
import type { Message } from "../../schema/dango/Message.js"
import type { Sent } from "../../schema/dango/Outcome.js"
import { Address, Count } from "../../schema/dango/Scalar.js"
import { Credential, Metadata, type Tx, type UnsignedTx } from "../../schema/dango/Tx.js"
import { WireMessages } from "../../schema/dango/wireMessage.js"
import { IdempotencyKeyArg } from "../../trading/journal/entry.js"

/** A simulation verifies no signature, so that cost is added to its result. */
export const signatureGas = 770_000

/** How one transaction is sent. */
export interface SendOptions {
  /** Skips the simulation, so that a refusal shows only in `waitForTx`. A cancel is never simulated. */
  readonly gasLimit?: number | undefined
  /** The chain refuses the transaction after this time. Text such as `"30 seconds"` is read as `expiresIn`. */
  readonly expiry?: TimeInput | undefined
  /** The same, counted from the call in the chain's time. Default: never, or 30 seconds for a key or a cancel. */
  readonly expiresIn?: Duration.DurationInput | undefined
  /** Makes the send safe to repeat: the same key gives the first send's transaction, if that ran or still may. */
  readonly idempotencyKey?: string | undefined
  /** For the whole send. Default: the `RetryPolicy`'s, 1 minute. */
  readonly deadline?: Duration.DurationInput | undefined
}

/** What can go wrong before anything is broadcast. */
export type SignError = InvalidInput | RequestError | SigningError | TxFailed

/** What sending can fail with. After any but `TxOutcomeUnknown`, the call has not run the messages and will not. */
export type SendError = SignError | TxOutcomeUnknown

const Checked = Schema.Struct({
  gasLimit: Schema.optional(GasArg),
  expiry: Schema.optional(TimeArg),
  expiresIn: Schema.optional(DurationArg),
  idempotencyKey: Schema.optional(IdempotencyKeyArg),
  deadline: Schema.optional(DurationArg),
})
export type Checked = typeof Checked.Type

const check = checkInput(Checked, "options")

const twoExpiries = (): InvalidInput => new InvalidInput({ field: "expiresIn", reason: "give it or expiry, not both" })

export const checkOptions = (options: SendOptions = {}): Either.Either<Checked, InvalidInput> => {
  // Untyped code may pass null, which the check refuses.
  const expiry: unknown = options?.expiry
  if (expiry === undefined) return check(options)
  if (options.expiresIn !== undefined) return Either.left(twoExpiries())
  const span =
    typeof expiry === "string" || Duration.isDuration(expiry) ? Duration.decodeUnknown(expiry) : Option.none()
  return check(Option.isSome(span) ? { ...options, expiry: undefined, expiresIn: span.value } : options)
}

const unsignedFields = { sender: Address, msgs: WireMessages, data: Schema.NullOr(Metadata) }

export const WireTx = Schema.Struct({ ...unsignedFields, gas_limit: Count, credential: Schema.NullOr(Credential) })

const checkAnyMessages = checkInput(WireMessages, "messages")
const checkAnyUnsigned = checkInput(Schema.Struct(unsignedFields), "tx")
const checkEnvelope = checkInput(Schema.Struct({ ...unsignedFields, msgs: Schema.Unknown }), "tx")
const checkTx = checkInput(WireTx, "tx")

/** The checked messages of the sends under way, which the `Signer` and `Info.simulate` need not check again. */
const checkedMessages = new WeakSet<ReadonlyArray<Message>>()

/** For what `checkMessages` gave. The caller gets them back in its transaction, and may change them afterwards. */
export const whileChecked = <A, E>(messages: ReadonlyArray<Message>, use: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.acquireUseRelease(
    Effect.sync(() => checkedMessages.add(messages)),
    () => use,
    () => Effect.sync(() => checkedMessages.delete(messages)),
  )

/** What a signer has given to its caller, and no client has been handed since. */
export const unusedTxs = new WeakSet<Tx>()

export const checkMessages = (messages: ReadonlyArray<Message>): Either.Either<ReadonlyArray<Message>, InvalidInput> =>
  checkedMessages.has(messages) ? Either.right(messages) : checkAnyMessages(messages)

export const checkUnsigned = (tx: UnsignedTx): Either.Either<UnsignedTx, InvalidInput> =>
  checkedMessages.has(tx?.msgs)
    ? Either.map(checkEnvelope(tx), ({ sender, data }) => ({ sender, msgs: tx.msgs, data }))
    : checkAnyUnsigned(tx)

export const checkAndHash = (input: Tx): Either.Either<Sent, InvalidInput> =>
  Either.map(checkTx(input), (tx) => ({ tx, txHash: txHash(tx) }))
