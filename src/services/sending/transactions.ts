import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { txHash as hashOfTx } from "../../crypto/txHash.js"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { type RequestError, ServerError } from "../../errors/request.js"
import { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { traced } from "../../internal/traced.js"
import { usedItsNonce } from "../../schema/eventTree.js"
import { checkInput } from "../../schema/input.js"
import { type Receipt, type Sent, TxOutcome, type TxRecord } from "../../schema/Outcome.js"
import { PerpsEvent } from "../../schema/PerpsEvent.js"
import { Address, Count, type Hash } from "../../schema/Scalar.js"
import { Credential, Metadata, type Tx, type UnsignedTx } from "../../schema/Tx.js"
import { WireMessages } from "../../schema/wireMessage.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import type { Reader } from "../info/reader.js"
import type { Operations } from "../nodeApi/operations.js"
import { checkTxHash, type Read } from "../queries/contractQuery.js"
import { arrayOf } from "../queries/paging.js"
import { broadcast, countOutcome } from "./broadcast.js"

/** The steps of a transaction that need no key. */
export interface TransactionCalls {
  /** Dry-runs a transaction. It checks neither nonce nor signature. */
  readonly simulate: (tx: UnsignedTx) => Effect.Effect<TxOutcome, RequestError | InvalidInput | TxFailed>
  /**
   * Hands a signed transaction to the mempool, and resends the same bytes while the result is in doubt.
   * After any error but `TxOutcomeUnknown`, this call has certainly not put it there.
   */
  readonly broadcastTxSync: (tx: Tx) => Effect.Effect<Sent, RequestError | InvalidInput | TxFailed | TxOutcomeUnknown>
  /** Looks a transaction up once. None does not mean that it will never land. */
  readonly searchTx: (txHash: string) => Read<Option.Option<TxRecord>>
  /** Polls on the policy's `inclusion` schedule until the transaction is in a block. */
  readonly waitForTx: (txHash: string) => Effect.Effect<Receipt, InvalidInput | TxFailed | TxOutcomeUnknown>
}

const unsignedFields = { sender: Address, msgs: WireMessages, data: Schema.NullOr(Metadata) }
const checkUnsigned = checkInput(Schema.Struct(unsignedFields), "tx")
const checkTx = checkInput(
  Schema.Struct({ ...unsignedFields, gas_limit: Count, credential: Schema.NullOr(Credential) }),
  "tx",
)
const readOutcome = decodeReply(TxOutcome)
const readPerpsEvents = arrayOf(PerpsEvent)

/** The same bytes can be in two blocks. At most one run uses the nonce, and only that one runs the messages. */
const decisive = (records: ReadonlyArray<TxRecord>): Option.Option<TxRecord> =>
  Option.fromNullable(
    records.find(({ outcome }) => usedItsNonce(outcome)) ??
      records.toSorted((a, b) => a.height - b.height || a.index - b.index)[0],
  )

const toReceipt = (
  { txHash, height, sender, outcome }: TxRecord,
  perps: Address,
): Either.Either<Receipt, ServerError> => {
  const { gasUsed, contractEvents } = outcome
  return Either.map(readPerpsEvents(contractEvents.filter(({ contract }) => contract === perps)), (events) => {
    const fills = events.filter((event) => event._tag === "OrderFilled").filter((fill) => fill.user === sender)
    const placed = events.flatMap((event) =>
      (event._tag === "OrderPersisted" || (event._tag === "OrderFilled" && event.isMaker !== true)) &&
      event.user === sender &&
      // A liquidation trades as order 0, which nobody placed.
      event.orderId !== "0"
        ? [event.orderId]
        : [],
    )
    return { txHash, height, gasUsed, orderIds: [...new Set(placed)], fills, events, contractEvents }
  })
}

/** A reply that came whole and could not be read will be no better the next time. */
const isUnreadable = (cause: unknown): boolean =>
  cause instanceof ServerError && (cause.reason === "Decode" || cause.reason === "Limit")

export const transactionCalls = (reader: Reader, node: Operations, policy: Effect.Effect<Policy>): TransactionCalls => {
  const lookUp = (txHash: Hash): Effect.Effect<Option.Option<TxRecord>, RequestError> =>
    Effect.map(
      Effect.suspend(() => node.findTx(txHash)),
      (records) => decisive(records.filter((record) => record.txHash === txHash)),
    )

  // A failed lookup says nothing about the transaction, so it counts as one more poll.
  const poll = <A>(txHash: Hash, attempt: Effect.Effect<Option.Option<A>, RequestError>) =>
    Effect.flatMap(policy, ({ inclusion }) =>
      attempt.pipe(
        Effect.mapError((cause) => new TxOutcomeUnknown({ txHash, cause })),
        Effect.flatMap(Either.fromOption(() => new TxOutcomeUnknown({ txHash }))),
        Effect.retry({ schedule: inclusion, until: ({ cause }) => isUnreadable(cause) }),
      ),
    )

  const awaitReceipt = (txHash: Hash): Effect.Effect<Receipt, TxFailed | TxOutcomeUnknown> => {
    // A run that failed on its fee or key leaves the nonce free, and a resent copy could yet succeed.
    // Such a failure is reported only once polling has ended without one.
    let provisional: TxFailed | undefined
    const verdict = (
      record: TxRecord,
    ): Effect.Effect<Option.Option<Either.Either<Receipt, TxFailed>>, RequestError> => {
      const { outcome } = record
      if (outcome.error === undefined) {
        provisional = undefined
        const receipt = Effect.flatMap(reader.appConfig, ({ addresses }) => toReceipt(record, addresses.perps))
        return Effect.asSome(Effect.map(receipt, Either.right))
      }
      provisional = TxFailed.fromChain("block", outcome.error, txHash)
      const isFinal = usedItsNonce(outcome) || provisional.reason === "Nonce" || provisional.reason === "Expired"
      return isFinal ? Effect.succeedSome(Either.left(provisional)) : Effect.succeedNone
    }
    const attempt = Effect.flatMap(lookUp(txHash), Option.match({ onNone: () => Effect.succeedNone, onSome: verdict }))
    return poll(txHash, attempt).pipe(
      Effect.mapError((unknown) => (unknown.cause === undefined ? (provisional ?? unknown) : unknown)),
      Effect.flatten,
    )
  }

  return {
    simulate: (tx) =>
      checkUnsigned(tx).pipe(
        Effect.flatMap(node.simulate),
        Effect.flatMap(readOutcome),
        Effect.tap(({ error }) => (error === undefined ? Effect.void : TxFailed.fromChain("simulate", error))),
        traced("Info.simulate"),
      ),
    broadcastTxSync: (input) =>
      Effect.flatMap(checkTx(input), (tx) => {
        const txHash = hashOfTx(tx)
        return Effect.zipRight(
          Effect.annotateCurrentSpan("txHash", txHash),
          broadcast(
            { tx, txHash },
            {
              sendOnce: Effect.suspend(() => node.broadcast(tx)),
              lookUp: lookUp(txHash),
              awaitBlock: poll(txHash, lookUp(txHash)),
              policy,
            },
          ),
        )
      }).pipe(traced("Info.broadcastTxSync")),
    searchTx: (txHash) => Effect.flatMap(checkTxHash(txHash), lookUp).pipe(traced("Info.searchTx")),
    waitForTx: (input) =>
      Effect.flatMap(checkTxHash(input), (txHash) =>
        awaitReceipt(txHash).pipe(
          Effect.tapBoth({
            onSuccess: () => countOutcome("succeeded"),
            onFailure: ({ _tag }) => countOutcome(_tag === "TxFailed" ? "failed" : "unknown"),
          }),
        ),
      ).pipe(traced("Info.waitForTx")),
  }
}
