import * as Predicate from "effect/Predicate"
import { SigningError } from "../errors/keys.js"
import { clip } from "../schema/input.js"

// EIP-1193's code, ethers' code, and WebAuthn's name, which browsers also give to a prompt that timed out.
const refusals: ReadonlyArray<unknown> = [4001, "ACTION_REJECTED", "NotAllowedError"]
const maxWrappers = 8

const isRefusal = (error: unknown, wrappers: number): boolean =>
  (Predicate.hasProperty(error, "code") && refusals.includes(error.code)) ||
  (Predicate.hasProperty(error, "name") && refusals.includes(error.name)) ||
  (Predicate.hasProperty(error, "cause") && wrappers < maxWrappers && isRefusal(error.cause, wrappers + 1))

/** What a wallet, an authenticator or a signing service threw, told apart into a refusal and a failure. */
export const foreignError =
  (who: string) =>
  (cause: unknown): SigningError => {
    if (cause instanceof SigningError) return cause
    if (isRefusal(cause, 0)) {
      return new SigningError({ reason: "Refused", message: `The user did not approve the ${who}'s request`, cause })
    }
    const text = Predicate.hasProperty(cause, "message") ? cause.message : cause
    const detail = typeof text === "string" ? `: ${clip(text, 200)}` : ""
    return new SigningError({ reason: "Failed", message: `The ${who} failed${detail}`, cause })
  }
