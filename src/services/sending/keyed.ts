/** A send under an idempotency key: recorded before it leaves, and signed afresh only on proof that it never runs. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { StoreError } from "../../errors/request.js"
import { TxOutcomeUnknown } from "../../errors/transaction.js"
import type { Sent } from "../../schema/Outcome.js"
import type { Entry } from "../../trading/journal/entry.js"
import { makeOneAtATime, type Request, standing, withdraw } from "../../trading/sending/keys.js"
import type { Account } from "./account.js"
import { toAttempt } from "./entries.js"
import type { OpenKeys } from "./openKeys.js"
import type { SendError } from "./options.js"
import { broadcastFor } from "./signing.js"
import { type Send, type Signed, sentOf } from "./tracked.js"

type Deliver = (tracked: Signed) => Effect.Effect<Sent, SendError>

/** `afresh` signs, and calls `deliver` while it holds the nonce. */
export type SendKeyed = (
  request: Request,
  send: Send,
  afresh: (deliver: Deliver) => Effect.Effect<Sent, SendError>,
) => Effect.Effect<Sent, SendError>

class KeyTaken extends StoreError {}

export const makeSendKeyed = (account: Account, keys: OpenKeys): SendKeyed => {
  const { journal } = keys
  const oneAtATime = makeOneAtATime<Sent>()

  const deliver = (request: Request, send: Send, tracked: Signed): Effect.Effect<Sent, SendError> => {
    const attempt = toAttempt(request, tracked)
    let isRecorded = false
    const windUp = Effect.suspend(() => {
      if (tracked.history === "out") return keys.noteFate(tracked)
      return Effect.map(withdraw(journal, attempt), (isWithdrawn) => {
        if (isWithdrawn) keys.drop(tracked)
        // Another process has taken the bytes up, or can.
        else if (isRecorded) tracked.history = "out"
      })
    })
    return journal.record(attempt).pipe(
      Effect.flatMap((entry) => {
        if (entry.id !== attempt.id) return new KeyTaken({ message: "Another send has taken the key." })
        isRecorded = true
        tracked.isKeyed = true
        return Effect.zipRight(keys.add(attempt, tracked), broadcastFor(account, send, tracked))
      }),
      Effect.onError(() => windUp),
    )
  }

  /** None if the attempt turns out never to run, which frees the key. */
  const carryOn = Effect.fnUntraced(function* (entry: Entry, send: Send) {
    const tracked = yield* keys.restore(entry)
    if (tracked.fate === undefined) {
      const result = yield* Effect.either(broadcastFor(account, send, tracked))
      if (result._tag === "Right") return Option.some(result.right)
      if (result.left._tag === "TxOutcomeUnknown") return yield* result.left
    }
    if (tracked.fate?.status !== "notRun") return Option.some(sentOf(tracked))
    yield* journal.settle(entry, { status: "notRun" })
    keys.drop(tracked)
    return Option.none()
  })

  const run = Effect.fnUntraced(function* (...[request, send, afresh]: Parameters<SendKeyed>) {
    let entry = yield* standing(journal, request)
    while (true) {
      const first = Option.isSome(entry) ? yield* carryOn(entry.value, send) : Option.none()
      if (Option.isSome(first)) return first.value
      const result = yield* Effect.either(afresh((tracked) => deliver(request, send, tracked)))
      if (result._tag === "Right") return result.right
      const error = result.left
      if (error._tag === "TxOutcomeUnknown") return yield* error
      // Another process may have sent the order meanwhile, and that may be the very cause of this failure.
      entry = yield* Effect.mapError(standing(journal, request), (cause) => {
        const out = keys.outUnder(request.key)
        return out === undefined ? cause : new TxOutcomeUnknown({ txHash: out.txHash, cause })
      })
      if (Option.isNone(entry) && !(error instanceof KeyTaken)) return yield* error
    }
  })

  return (request, send, afresh) => oneAtATime(request, run(request, send, afresh))
}
