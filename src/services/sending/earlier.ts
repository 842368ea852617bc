/**
 * Waits until earlier transactions can no longer run. Being in a mempool first is not enough: a block runs cancels
 * before most orders, and a lost order could be sent again.
 */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import { ServerError } from "../../errors/request.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { once } from "../../internal/shared.js"
import { timeoutOption } from "../../internal/timeout.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import type { Account } from "./account.js"
import { resendAfter } from "./follow.js"
import type { SignError } from "./options.js"
import type { Out, Outstanding } from "./outstanding.js"
import { signAndTrack } from "./signing.js"
import { standingOf, type Terms } from "./terms.js"
import { knowing, type Signed } from "./tracked.js"

const pollMillis = 200

export const stillInFlight = (cause?: unknown): ServerError =>
  new ServerError({
    reason: "Timeout",
    message:
      "An earlier transaction could not be settled in time, and may still run. This call sent nothing of its own.",
    unsent: true,
    cause,
  })

const oneTry = RetryPolicy.locally({ broadcasts: Schedule.stop, inclusion: Schedule.stop })

/** There is no order 0, so this fails in its block and does nothing but spend the nonce. */
const signNoOp = (account: Account, { tx }: Signed, { nonce }: Terms): Effect.Effect<Signed, SignError> =>
  Effect.flatMap(account.info.appConfig, ({ addresses }) => {
    const execute = { contract: addresses.perps, msg: { trade: { cancel_order: { one: "0" } } } }
    const options = { gasLimit: tx.gas_limit, nonce, expiry: undefined }
    return signAndTrack(account, { checked: new Set() }, [{ execute }], options)
  })

/** A transaction that seems lost goes again. One that is past its deadline must not, so its nonce is spent instead. */
const force = Effect.fnUntraced(function* (account: Account, out: Out, terms: Terms, now: number) {
  const { tracked } = out
  const canResend = now < out.resendUntil && tracked.failedRun === undefined && tracked.refusal === undefined
  if (!canResend) out.noOp ??= once(signNoOp(account, tracked, terms))
  const copy = out.noOp === undefined ? tracked : yield* out.noOp
  const result = yield* Effect.either(oneTry(knowing(copy, account.info.broadcastTxSync(copy.tx))))
  // What keeps the no-op out, such as an unpaid fee, would keep a cancel out too.
  const refusal = result._tag === "Left" && copy !== tracked ? copy.refusal : undefined
  if (refusal !== undefined && refusal.reason !== "Nonce") return yield* refusal
})

const byNonce = Effect.fnUntraced(function* (account: Account, outstanding: Outstanding, outs: ReadonlyArray<Out>) {
  let left = outs
  let maxAge = 0
  while (left.some(({ tracked }) => tracked.fate === undefined)) {
    const chain = yield* account.readWindow(maxAge)
    const now = yield* monotonicMillis
    const pushes: Array<Effect.Effect<void, SignError>> = []
    left = left.filter((out) => {
      const { terms, fate, txHash, offeredAt } = out.tracked
      if (terms === undefined || fate !== undefined || standingOf(terms, chain) !== "open") {
        outstanding.release(txHash)
        return false
      }
      if (now - offeredAt >= resendAfter) {
        out.tracked.offeredAt = now
        pushes.push(force(account, out, terms, now))
      }
      return true
    })
    // A slow try must not hold the polls up, so it goes on beside them.
    const pushing = pushes.length > 0 && (yield* Effect.fork(Effect.all(pushes, { concurrency: "unbounded" })))
    if (pushing) yield* timeoutOption(Fiber.join(pushing), pollMillis)
    else if (left.length > 0) yield* Effect.sleep(pollMillis)
    maxAge = pushing ? 0 : pollMillis
  }
})

const byHash = (
  { info }: Account,
  outstanding: Outstanding,
  outs: ReadonlyArray<Out>,
): Effect.Effect<void, SignError> =>
  Effect.forEach(
    outs,
    ({ tracked }) =>
      knowing(tracked, info.waitForTx(tracked.txHash)).pipe(
        Effect.catchTags({ TxFailed: () => Effect.void, TxOutcomeUnknown: stillInFlight }),
        Effect.tap(() => outstanding.release(tracked.txHash)),
      ),
    { concurrency: "unbounded", discard: true },
  )

/** One read of the nonce window settles any number of them, and needs no indexer. */
export const settleEarlier = (
  account: Account,
  outstanding: Outstanding,
  outs: ReadonlyArray<Out>,
): Effect.Effect<void, SignError> => {
  const signers = outs.filter(({ isSigners }) => isSigners)
  const others = outs.filter(({ isSigners }) => !isSigners)
  return byNonce(account, outstanding, signers).pipe(
    // A mock of `Info` dies when it is asked for the window.
    Effect.catchAllDefect(() => byHash(account, outstanding, signers)),
    Effect.zipRight(byHash(account, outstanding, others)),
  )
}
