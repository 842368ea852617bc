import * as Duration from "effect/Duration"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type { SigningError } from "../../errors/keys.js"
import type { RequestError } from "../../errors/request.js"
import type { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { DurationArg, GasArg, TimeArg, type TimeInput } from "../../schema/arguments.js"
import { checkInput } from "../../schema/input.js"
import { IdempotencyKeyArg } from "../../trading/journal/entry.js"

/** How one transaction is sent. */
export interface SendOptions {
  /** Skips the simulation, so that a refusal shows only in `waitForTx`. */
  readonly gasLimit?: number | undefined
  /** The chain refuses the transaction after this time. Text such as `"30 seconds"` is read as `expiresIn`. */
  readonly expiry?: TimeInput | undefined
  /** The same, counted from the call in the chain's time. Default: never, or 30 seconds from signing under a key. */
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
