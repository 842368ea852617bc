/** A `Trader`'s transactions, each from its call until the follower knows what it did. */
import * as Effect from "effect/Effect"
import { monotonicMillis } from "../../../internal/monotonic.js"
import type { Message } from "../../../schema/Message.js"
import type { Receipt, Sent } from "../../../schema/Outcome.js"
import { lacksContract } from "../../../services/queries/factory.js"
import type { SendError, SendOptions } from "../../../services/sending/options.js"
import type { RunOptions } from "../../../services/sending/sends.js"
import { signatureGas } from "../../../services/sending/signing.js"
import { type Terms, termsOf } from "../../../services/sending/terms.js"
import { makeInFlight } from "../../../trading/sending/inFlight.js"
import { noteAction } from "../../../trading/trader/partway.js"
import type { Client } from "./client.js"
import type { Follower } from "./follower.js"
import { isPast, type Snapshot } from "./snapshot.js"

/** How a transaction is known to have succeeded: by its receipt, or by a snapshot that shows its work. */
export type Ran =
  | { readonly gasLimit: number; readonly receipt: Receipt }
  | { readonly gasLimit: number; readonly receipt?: undefined; readonly snapshot: Snapshot }

export interface Sender {
  readonly run: (messages: ReadonlyArray<Message>, options: RunOptions) => Effect.Effect<Receipt, SendError>
  /** `isDone` saves the request for a receipt, while the standing query runs. */
  readonly runUntil: (
    messages: ReadonlyArray<Message>,
    options: SendOptions,
    isDone: (snapshot: Snapshot) => boolean,
  ) => Effect.Effect<Ran, SendError>
  /** Waits for the transactions of calls that were interrupted, or whose outcome is unknown. */
  readonly settle: Effect.Effect<void, SendError>
  /** Waits for every transaction of the client, whoever sent it. */
  readonly settleAll: Effect.Effect<void, SendError>
  /** Whether a block has taken one of its transactions. */
  readonly hasRun: () => boolean
  /** Runs an Effect, and gives the first block in which a transaction ran that overlapped it, if one did. */
  readonly during: <A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<readonly [A, number], E>
}

/** No transaction of a `Trader` runs later than this after it was signed. It is also the default under a key. */
export const expiryMillis = 30_000

// Generous, for when a simulation gives no figure.
const blindGasPerMessage = 400_000
const blindGas = (messages: number): number => signatureGas + 5_000_000 + messages * blindGasPerMessage

/** A node that lags may not have the account, the order or the position yet, so its simulation cannot refuse for that. */
const mayBeLag = (error: SendError): boolean =>
  error._tag === "TxFailed" &&
  error.stage === "simulate" &&
  (["OrderNotFound", "ReduceOnly"].includes(error.reason) || lacksContract(error))

/** The mempool of such a node refused it, and the next try may reach another. */
const metLaggingNode = (error: SendError): boolean =>
  error._tag === "TxFailed" && error.stage === "check" && lacksContract(error)

/** It lost its nonce to another process, or was signed by the time of a chain that had stood still. */
const wasPassedOver = (error: SendError): boolean =>
  error._tag === "TxFailed" && (error.reason === "Nonce" || error.chainMessage.includes("transaction expired"))

export const makeSender = ({ exchange, sends, signer, nonces }: Client, follower: Follower): Sender => {
  const takeTicket = makeInFlight<never>()
  const doubts = new Set<{ readonly terms: Terms | undefined }>()
  const overlapping = new Set<{ readonly after: number; first: number }>()
  let hasRun = false
  /** A block from before its first transaction. */
  let firstHeight = Number.POSITIVE_INFINITY

  const receiptOf = ({ tx, txHash }: Sent): Effect.Effect<Receipt, SendError> =>
    Effect.tapBoth(exchange.waitForTx(txHash), {
      onSuccess: ({ height }) =>
        Effect.sync(() => {
          // The repeat of a key gives a block from long ago.
          for (const each of overlapping) if (height > each.after) each.first = Math.min(each.first, height)
          hasRun ||= height > firstHeight
          follower.reach(height)
        }),
      onFailure: (error) => {
        const terms = error._tag === "TxFailed" && error.reason === "OrderNotFound" && termsOf(tx)
        // The order went before that block, and a failure does not say which block it was.
        return terms ? Effect.ignoreLogged(follower.recent(isPast(terms))) : Effect.void
      },
    })

  const send = Effect.fnUntraced(function* <A>(
    messages: ReadonlyArray<Message>,
    options: SendOptions,
    confirm: (sent: Sent) => Effect.Effect<A, SendError>,
  ) {
    const end = (yield* monotonicMillis) + expiryMillis
    firstHeight = Math.min(firstHeight, follower.height())
    let terms: Terms | undefined
    const tryWith = (options: SendOptions): Effect.Effect<A, SendError> =>
      Effect.flatMap(exchange.send(messages, options), (sent) => {
        terms = termsOf(sent.tx)
        return confirm(sent)
      })
    const isWorthAnotherTry = (error: SendError): Effect.Effect<boolean> =>
      Effect.flatMap(monotonicMillis, (now) => {
        if (now >= end) return Effect.succeed(false)
        return wasPassedOver(error)
          ? Effect.isSuccess(nonces.resync(signer.window))
          : Effect.succeed(metLaggingNode(error))
      })
    const tries = tryWith(options).pipe(
      Effect.catchIf(mayBeLag, () => tryWith({ ...options, gasLimit: blindGas(messages.length) })),
      Effect.retry({ while: isWorthAnotherTry, times: 5 }),
    )
    return yield* Effect.acquireUseRelease(
      Effect.sync(takeTicket),
      () => Effect.zipLeft(tries, noteAction),
      (ticket, exit) =>
        Effect.sync(() => {
          const cause = exit._tag === "Failure" ? exit.cause : undefined
          if (cause && (cause._tag !== "Fail" || cause.error._tag === "TxOutcomeUnknown")) doubts.add({ terms })
          ticket.release()
        }),
    )
  })

  const runUntil: Sender["runUntil"] = (messages, options, isDone) =>
    send(
      messages,
      options,
      Effect.fnUntraced(function* (sent) {
        const [terms, gasLimit] = [termsOf(sent.tx), sent.tx.gas_limit]
        const snapshot = terms && (yield* follower.pushed(isPast(terms)))
        const isShown = snapshot !== undefined && isDone(snapshot)
        const ran: Ran = isShown ? { gasLimit, snapshot } : { gasLimit, receipt: yield* receiptOf(sent) }
        hasRun = true
        return ran
      }),
    )

  const settleAll = Effect.gen(function* () {
    const settled = [...doubts]
    yield* sends.awaitEarlier()
    follower.reach(signer.window.lastRead?.()?.chain.height ?? 0)
    // The client no longer waits for one that it has seen in a block, though its call may not have heard.
    const tests = settled.flatMap(({ terms }) => (terms === undefined ? [] : [isPast(terms)]))
    if (tests.length > 0) yield* follower.read((snapshot) => tests.every((test) => test(snapshot)))
    for (const doubt of settled) doubts.delete(doubt)
  })

  const during: Sender["during"] = (effect) =>
    Effect.acquireUseRelease(
      Effect.sync(() => {
        const watch = { after: follower.height(), first: Number.POSITIVE_INFINITY }
        overlapping.add(watch)
        return watch
      }),
      Effect.fnUntraced(function* (watch) {
        const result = yield* effect
        const ticket = takeTicket()
        ticket.release()
        yield* ticket.earlier("all")
        return [result, watch.first] as const
      }),
      (watch) => Effect.sync(() => overlapping.delete(watch)),
    )

  return {
    run: (messages, options) =>
      Effect.map(sends.run(messages, options), ({ receipt }) => {
        follower.reach(sends.lastHeight())
        return receipt as Receipt
      }),
    runUntil,
    settle: Effect.suspend(() => (doubts.size > 0 ? settleAll : Effect.void)),
    settleAll,
    hasRun: () => hasRun,
    during,
  }
}
