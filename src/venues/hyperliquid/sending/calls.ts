/** The client's calls, as the `Sender` takes them. */

import { bytesToHex } from "@noble/hashes/utils.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import { canonicalDigest } from "../../../crypto/canonicalJson.js"
import { OrderOutcomeUnknown, type OrderRejected } from "../../../errors/order.js"
import { type Sender as Generic, makeSender as makeGeneric } from "../../../trading/Sender.js"
import { countingOrders } from "../../../trading/sending/orderCounts.js"
import type { SendOptions } from "../arguments.js"
import type { Failure, Ran, Request, SendContext, Share } from "./context.js"
import { type KeyMarks, makeKeyMarks } from "./keyMarks.js"
import { rejection } from "./replies.js"
import { makeStamp, type Stamp } from "./stamp.js"
import { makeSubmitter } from "./submitter.js"
import { anyOrder } from "./tags.js"

export interface Call extends Pick<Request, "prepare" | "findFirst"> {
  readonly name: string
  /** The checked argument. Less its `SendOptions`, it tells a repeat under a key from another order. */
  readonly input: SendOptions
  readonly isAutomaticKey?: boolean
  /** It is safe to repeat, and so needs no read and no store, and goes again while it has no reply. */
  readonly isExit?: boolean
  /** Default: `"cancel"` for an exit, and otherwise `"write"`. */
  readonly priority?: Request["priority"]
  /** Whether it may leave orders, and yet counts as none in the metrics: a TWAP or a raw action. */
  readonly isUncounted?: boolean
  /** What later calls may have to wait for it by. */
  readonly leaves?: ReadonlyArray<string>
  /** An entry waits for the earlier calls that leave one of these. An exit makes later ones wait. */
  readonly removes?: ReadonlyArray<string>
  /** Whether an exit goes again, once the earlier calls that it overtook have ended. */
  readonly mayHaveMissed?: (first: Ran) => boolean
}

export interface Sender extends Omit<Generic<Request, Share, Ran, Failure>, "send"> {
  readonly send: (call: Call) => Effect.Effect<Ran, Failure>
  readonly sign: Stamp["sign"]
  readonly findByKey: KeyMarks
}

const fingerprintOf = ({ name, input: { idempotencyKey, deadline, ...asked } }: Call): string =>
  bytesToHex(canonicalDigest([name, JSON.parse(JSON.stringify(asked))]))

export const makeSender = Effect.fnUntraced(function* (
  context: SendContext,
): Effect.fn.Return<Sender, never, Scope.Scope> {
  const { journal, owner, recent } = context
  const [stamp, findByKey] = [makeStamp(context), makeKeyMarks(context)]
  const sender = yield* makeGeneric(yield* makeSubmitter(context, stamp, findByKey), journal, owner, recent.ran)

  const sendCall = (call: Call, onNew?: () => void): Effect.Effect<Ran, Failure> => {
    const { name, input, prepare, findFirst, isExit = false, leaves = [], removes = [], mayHaveMissed } = call
    const plan = Effect.sync(() => ({
      request: { prepare, findFirst, isExit, priority: call.priority ?? (isExit ? "cancel" : "write") },
      isExit,
      isCancel: isExit && leaves.length === 0,
      leaves,
      removes,
      fingerprint: () => fingerprintOf(call),
      onNew,
      mayHaveMissed: mayHaveMissed && ((first: Ran) => Effect.succeed(mayHaveMissed(first))),
    }))
    const action = name === "placeOrder" ? undefined : name
    const { idempotencyKey: key, deadline } = input
    return Effect.tap(sender.send({ action, key, isAutomaticKey: call.isAutomaticKey, deadline, plan }), (ran) => {
      recent.ran(ran)
      context.keyKnownBy(ran.signedAt + context.lifeMillis)
    })
  }

  // An entry and its stops count as one order.
  const send: Sender["send"] = (call) =>
    call.leaves?.includes(anyOrder) && !call.isUncounted
      ? countingOrders(
          "hyperliquid",
          (onNew) => sendCall(call, () => onNew(1)),
          ({ results: [first] }) => (first?.error === undefined ? undefined : rejection(first.error)),
        )
      : sendCall(call)

  return { ...sender, send, sign: stamp.sign, findByKey }
})

const unrecorded = "The venue took the action, but its reply was lost, and it keeps no record that names it."

/** The id of what an action of one item made, or `""`. An unknown outcome names no key: asking again tells no more. */
export const soleResult = (
  action: string,
  { results: [result] }: Ran,
): Either.Either<string, OrderRejected | OrderOutcomeUnknown> => {
  if (result === undefined || result.status === "unknown") {
    return Either.left(new OrderOutcomeUnknown({ action, cause: new Error(unrecorded) }))
  }
  return result.error === undefined ? Either.right(result.id ?? "") : Either.left(rejection(result.error))
}

export const sendOne = (sender: Sender, call: Call): Effect.Effect<string, Failure> =>
  Effect.flatMap(sender.send(call), (ran) =>
    Either.mapLeft(soleResult(call.name, ran), (cause) =>
      ran.isRepeat ? new OrderOutcomeUnknown({ action: call.name, cause }) : cause,
    ),
  )
