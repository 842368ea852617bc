/** Actions of one item, whose result is a plain success or failure. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { OrderOutcomeUnknown, type OrderRejected } from "../../../errors/order.js"
import type { Failure, Ran } from "./part.js"
import { rejection } from "./refusals.js"
import type { Call, Sender } from "./sender.js"

const unrecorded = "The venue took the action, but its reply was lost, and it keeps no record that names it."

/** The id of what the action made, or `""`. An unknown outcome names no key, since asking again would tell no more. */
export const soleResult = ({ results: [result] }: Ran): Either.Either<string, OrderRejected | OrderOutcomeUnknown> => {
  if (result === undefined || result.status === "unknown") {
    return Either.left(new OrderOutcomeUnknown({ cause: new Error(unrecorded) }))
  }
  return result.error === undefined ? Either.right(result.id ?? "") : Either.left(rejection(result.error))
}

export const sendOne = (sender: Sender, call: Call): Effect.Effect<string, Failure> =>
  Effect.flatMap(sender.send(call), (ran) =>
    Either.mapLeft(soleResult(ran), (cause) => (ran.isRepeat ? new OrderOutcomeUnknown({ cause }) : cause)),
  )
