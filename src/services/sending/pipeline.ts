/** Simulate, sign, broadcast. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { SigningError } from "../../errors/keys.js"
import type { RequestError } from "../../errors/request.js"
import type { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { makeGate } from "../../internal/gate.js"
import { GasArg, TimeArg, type TimeInput } from "../../schema/arguments.js"
import { checkInput } from "../../schema/input.js"
import type { Message } from "../../schema/Message.js"
import type { Sent } from "../../schema/Outcome.js"
import { WireMessages } from "../../schema/wireMessage.js"
import { retryCounted } from "../../transport/http/retry.js"
import { withPriority } from "../../transport/RateLimiter.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import * as Info from "../Info.js"
import { type Lease, NonceStore } from "../NonceStore.js"
import { Signer } from "../Signer.js"
import { JustSigned } from "./broadcast.js"
import { txKind } from "./txKind.js"
import { uniqueExpiry } from "./uniqueExpiry.js"

/** How one transaction is sent. */
export interface SendOptions {
  /** Skips the simulation, so that a refusal shows only in `waitForTx`. */
  readonly gasLimit?: number | undefined
  /** The chain refuses the transaction after this time, which also ends any doubt about one that was lost. */
  readonly expiry?: TimeInput | undefined
}

/** What can go wrong before anything is broadcast. */
export type SignError = InvalidInput | RequestError | SigningError | TxFailed

/** What sending can fail with. After any but `TxOutcomeUnknown`, the messages have certainly not run. */
export type SendError = SignError | TxOutcomeUnknown

export interface Pipeline {
  /** Simulates messages, and gives the gas that they used plus 770,000 for the signature. */
  readonly estimateGas: (messages: ReadonlyArray<Message>) => Effect.Effect<number, SignError>
  /** Simulates, unless given a `gasLimit`, and signs with the next nonce. It broadcasts nothing. */
  readonly sign: (messages: ReadonlyArray<Message>, options?: SendOptions) => Effect.Effect<Sent, SignError>
  /** Simulates, signs and broadcasts messages given in wire form, as one transaction. */
  readonly send: (messages: ReadonlyArray<Message>, options?: SendOptions) => Effect.Effect<Sent, SendError>
}

/** A simulation verifies no signature, so that cost is added to its result. */
export const signatureGas = 770_000

// More would only queue their simulations in the rate limiter ahead of broadcasts that hold a nonce.
const sendsAtOnce = 32

const checkMessages = checkInput(WireMessages, "messages")
const checkOptions = checkInput(
  Schema.Struct({ gasLimit: Schema.optional(GasArg), expiry: Schema.optional(TimeArg) }),
  "options",
)

/** A broadcast fails with `TxFailed` only if none of its tries can have entered. */
const isNonceRefusal = (error: SendError): error is TxFailed => error._tag === "TxFailed" && error.reason === "Nonce"

export const makePipeline: Effect.Effect<Pipeline, never, Info.Info | Signer | NonceStore> = Effect.gen(function* () {
  const info = yield* Info.Info
  const signer = yield* Signer
  const nonces = yield* NonceStore
  const broadcasts = Effect.map(yield* RetryPolicy.capture, (policy) => policy.broadcasts)
  const inTurn = makeGate(sendsAtOnce)
  const cancelsInTurn = makeGate(sendsAtOnce)

  const gasFor = (
    messages: ReadonlyArray<Message>,
    { gasLimit, expiry }: SendOptions,
  ): Effect.Effect<number, SignError> =>
    gasLimit === undefined
      ? signer.buildUnsignedTx(messages, { expiry }).pipe(
          Effect.flatMap(info.simulate),
          Effect.map(({ gasUsed }) => gasUsed + signatureGas),
        )
      : Effect.succeed(gasLimit)

  const signAndBroadcast = (
    messages: ReadonlyArray<Message>,
    { gasLimit, expiry }: { readonly gasLimit: number; readonly expiry: string | undefined },
    { nonce, mayRepeat, settle }: Lease,
  ): Effect.Effect<Sent, SendError> =>
    settle("unused").pipe(
      Effect.flatMap(() =>
        signer.signTx(messages, { gasLimit, nonce, expiry: mayRepeat ? uniqueExpiry(expiry) : expiry }),
      ),
      Effect.tap(settle("unknown")),
      Effect.flatMap(({ tx }) =>
        Effect.onExit(Effect.provideService(info.broadcastTxSync(tx), JustSigned, true), (exit) => {
          if (Exit.isSuccess(exit)) return settle("accepted")
          const neverEntered = exit.cause._tag === "Fail" && exit.cause.error._tag !== "TxOutcomeUnknown"
          return neverEntered ? settle("unused") : Effect.void
        }),
      ),
    )

  const send: Pipeline["send"] = Effect.fnUntraced(function* (input, options = {}) {
    const messages = yield* checkMessages(input)
    const checked = yield* checkOptions(options)
    const kind = txKind(messages)
    const sending = Effect.flatMap(gasFor(messages, checked), (gasLimit) => {
      const attempt = nonces
        .withLease(signer.window, kind, (lease) =>
          signAndBroadcast(messages, { gasLimit, expiry: checked.expiry }, lease),
        )
        .pipe(
          Effect.tapError((error) =>
            isNonceRefusal(error) ? Effect.ignoreLogged(nonces.resync(signer.window)) : Effect.void,
          ),
        )
      return retryCounted(attempt, { kind: "nonce", when: isNonceRefusal, schedule: broadcasts })
    })
    return yield* kind === "cancel"
      ? withPriority(cancelsInTurn(sending), "cancel")
      : withPriority(inTurn(sending), "write")
  })

  return {
    estimateGas: (messages) => gasFor(messages, {}),
    sign: Effect.fnUntraced(function* (messages, options = {}) {
      const checked = yield* checkOptions(options)
      return yield* signer.signTx(messages, { expiry: checked.expiry, gasLimit: yield* gasFor(messages, checked) })
    }),
    send,
  }
})
