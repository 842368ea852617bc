/** From checked messages to the mempool: simulate, take a nonce, sign, broadcast. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError } from "../../errors/request.js"
import { type TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import type { Message } from "../../schema/Message.js"
import type { Sent } from "../../schema/Outcome.js"
import { retryCounted } from "../../transport/http/retry.js"
import type { Kind } from "../nonces/state.js"
import type { Account } from "./account.js"
import type { BroadcastError } from "./broadcast.js"
import { checkAndHash } from "./checks.js"
import { expiryAt, uniqueExpiry } from "./expiry.js"
import type { Checked, SendError, SignError } from "./options.js"
import { leftOut, notingDelivery, type Send, type Signed, track } from "./tracked.js"

/** A simulation verifies no signature, so that cost is added to its result. */
export const signatureGas = 770_000

// Half the default deadline, so that a doubtful send can be settled, and signed afresh, within one call.
const keyedExpiryMillis = 30_000

/** The caller's expiry, in decimal seconds. */
export const wantedExpiry = (
  { chainTime }: Account,
  { expiry, expiresIn }: Checked,
): Effect.Effect<string | undefined, RequestError> =>
  expiresIn === undefined || !Duration.isFinite(expiresIn)
    ? Effect.succeed(expiry)
    : Effect.map(chainTime, (now) => expiryAt(now + Duration.toMillis(expiresIn)))

export const gasFor = (
  { signer, info }: Account,
  messages: ReadonlyArray<Message>,
  { gasLimit, expiry }: Checked,
): Effect.Effect<number, SignError> =>
  gasLimit === undefined
    ? signer.buildUnsignedTx(messages, { expiry }).pipe(
        Effect.flatMap(info.simulate),
        Effect.map(({ gasUsed }) => gasUsed + signatureGas),
      )
    : Effect.succeed(gasLimit)

export const signAndTrack = Effect.fnUntraced(function* (
  { signer, window }: Account,
  send: Send,
  messages: ReadonlyArray<Message>,
  options: { readonly gasLimit: number; readonly nonce: number; readonly expiry: string | undefined },
): Effect.fn.Return<Signed, SignError> {
  const absentAt = window.lastRead()?.chain.height
  const signedAt = yield* monotonicMillis
  const sent = yield* signer.signTx(messages, { ...options, expiry: uniqueExpiry(options.expiry) })
  return { ...track(send.checked.has(sent) ? sent : yield* checkAndHash(sent.tx), "new", absentAt), signedAt }
})

/** Broadcasts through the account's `Info`. However that ends, `leftOut(send)` then tells whether a copy may run. */
export const broadcastFor = (
  { info }: Account,
  send: Send,
  tracked: Signed,
): Effect.Effect<Sent, BroadcastError | InvalidInput> =>
  Effect.suspend(() => {
    send.tracked = tracked
    send.isFollowed = false
    return notingDelivery(send, tracked, info.broadcastTxSync(tracked.tx))
  }).pipe(
    Effect.mapError((error) => {
      if (error._tag === "TxOutcomeUnknown" || tracked.fate?.status === "notRun") return error
      if (tracked.history === "out") return new TxOutcomeUnknown({ txHash: tracked.txHash, cause: error })
      send.tracked = undefined
      return error
    }),
    Effect.onExit((exit) =>
      Effect.sync(() => {
        if (exit._tag === "Success" || leftOut(send) !== undefined) tracked.history = "out"
      }),
    ),
  )

export interface Draft {
  readonly messages: ReadonlyArray<Message>
  readonly kind: Kind
  /** With `expiresIn` worked into `expiry`. */
  readonly options: Checked
}

/** Signs again only after a `TxFailed`, which says that no copy of the last attempt can run. */
export const signAndDeliver = (
  account: Account,
  send: Send,
  { messages, kind, options }: Draft,
  deliver: (tracked: Signed) => Effect.Effect<Sent, SendError>,
): Effect.Effect<Sent, SendError> => {
  const { nonces, window, chainTime, policy } = account
  const hasOwnExpiry =
    options.idempotencyKey !== undefined && options.expiry === undefined && options.expiresIn === undefined
  const expiry = hasOwnExpiry
    ? Effect.map(chainTime, (now) => expiryAt(now + keyedExpiryMillis))
    : Effect.succeed(options.expiry)

  const isWorthSigningAgain = (error: SendError): error is TxFailed =>
    error._tag === "TxFailed" &&
    (error.reason === "Nonce" || (hasOwnExpiry && error.chainMessage.includes("transaction expired")))

  const attempt = (gasLimit: number): Effect.Effect<Sent, SendError> =>
    nonces
      .withLease(window, kind, ({ nonce, settle }) =>
        settle("unused").pipe(
          Effect.zipRight(expiry),
          Effect.flatMap((expiry) => signAndTrack(account, send, messages, { gasLimit, nonce, expiry })),
          Effect.flatMap((tracked) =>
            Effect.onExit(deliver(tracked), (exit) => {
              if (exit._tag === "Success") return settle("accepted")
              return tracked.history === "out" && tracked.fate?.status !== "notRun" ? settle("unknown") : Effect.void
            }),
          ),
        ),
      )
      .pipe(
        Effect.tapError((error) =>
          isWorthSigningAgain(error) ? Effect.ignoreLogged(nonces.resync(window)) : Effect.void,
        ),
      )

  return Effect.flatMap(gasFor(account, messages, options), (gasLimit) => {
    const schedule = Effect.map(policy, ({ broadcasts }) => broadcasts)
    return retryCounted(attempt(gasLimit), { kind: "nonce", when: isWorthSigningAgain, schedule })
  })
}
