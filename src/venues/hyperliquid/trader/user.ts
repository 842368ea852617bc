/**
 * Whose account to follow. A key that the venue does not know may be an agent that is about to be approved, or that a
 * lagging node has not heard of, so its own address is only a guess.
 */
import * as Effect from "effect/Effect"
import { monotonicMillis } from "../../../internal/monotonic.js"
import type { Signal } from "../../../internal/signal.js"
import { timeoutOption } from "../../../internal/timeout.js"
import type { InfoError } from "../info.js"
import type { SendContext } from "../sending/context.js"
import type { Mirror } from "./mirror.js"

export interface User {
  /** The account, or the guess. */
  readonly user: Effect.Effect<string, InfoError>
  /** Waits until the venue knows the key. */
  readonly knownUser: Effect.Effect<string, InfoError>
  readonly isKnown: () => boolean
}

// The question weighs 60, so the steps of one read share its answer, and a stream asks seldom.
const guessMillis = 1_000
const pollMillis = 20_000

/** `nodeTime` is the latest time that a read has shown. */
export const makeUser = (
  { knownAccount, masterAddress }: SendContext,
  mirror: Mirror,
  signal: Signal,
  nodeTime: () => number,
): User => {
  let known: string | undefined
  /** It holds for no read that must be newer than the node was when it was asked. */
  let guess: { readonly until: number; readonly nodeTime: number } | undefined

  const user = Effect.flatMap(monotonicMillis, (now) => {
    if (known !== undefined) return Effect.succeed(known)
    if (guess && now < guess.until && guess.nodeTime >= mirror.notBefore) return Effect.succeed(masterAddress)
    const next = { until: now + guessMillis, nodeTime: nodeTime() }
    return Effect.map(knownAccount, (found) => {
      if (known !== undefined) return known
      known = found
      if (found === undefined) guess = next
      else if (guess !== undefined && found !== masterAddress) mirror.doubt()
      signal.notify()
      return found ?? masterAddress
    })
  })

  const found = signal.until(() => known)
  const knownUser = Effect.gen(function* () {
    for (yield* user; known === undefined; yield* user) yield* timeoutOption(found, pollMillis)
    return known
  })

  return { user, knownUser, isKnown: () => known !== undefined }
}
