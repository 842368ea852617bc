import * as Predicate from "effect/Predicate"
import { SigningError } from "../errors/keys.js"
import { clip } from "../schema/input.js"

const refusals: ReadonlyArray<string> = [
  // EIP-1193, then WalletConnect's four.
  ...["4001", "5000", "5001", "5002", "5003"],
  // ethers, viem, Ledger's 0x6985 and Trezor.
  ...["ACTION_REJECTED", "UserRejectedRequestError", "27013", "Failure_ActionCancelled"],
  // WebAuthn. Browsers also give it to a prompt that timed out.
  "NotAllowedError",
]

// Many wallets give a general code, such as -32603, and say it only in words.
const refusalText =
  /\buser (has )?(reject|den[iy]|cancel|declin|refus|disapprov|abort)|(rejected|denied|cancell?ed|declined) by (the )?user/i

const maxWrappers = 8

const member = (value: unknown, key: string): unknown => (Predicate.hasProperty(value, key) ? value[key] : undefined)

const textOf = (error: unknown): string | undefined =>
  [error, member(error, "message"), member(member(error, "error"), "message")].find(Predicate.isString)

const hasRefusalCode = (error: unknown): boolean =>
  ["code", "name", "statusCode"]
    .map((key) => member(error, key))
    .some((code) => !Predicate.isObject(code) && refusals.includes(String(code)))

const isRefusal = (thrown: unknown): boolean => {
  let errors = [thrown]
  for (let depth = 0; depth <= maxWrappers; depth++) {
    if (errors.some((error) => hasRefusalCode(error) || refusalText.test(textOf(error) ?? ""))) return true
    const inner = errors.flatMap((error) =>
      ["cause", "error", "data", "originalError"].map((key) => member(error, key)),
    )
    errors = [...new Set(inner)]
  }
  return false
}

/** What a wallet, an authenticator or a signing service threw, told apart into a refusal and a failure. */
export const foreignError =
  (who: "wallet" | "account" | "signer" | "passkey") =>
  (cause: unknown): SigningError => {
    if (cause instanceof SigningError) return cause
    // Some password managers abort when their prompt is closed. From anything else, an abort is a timeout.
    if (isRefusal(cause) || (who === "passkey" && member(cause, "name") === "AbortError")) {
      return new SigningError({ reason: "Refused", message: `The user did not approve the ${who}'s request`, cause })
    }
    const text = textOf(cause)
    const detail = text === undefined ? "" : `: ${clip(text, 200)}`
    return new SigningError({ reason: "Failed", message: `The ${who} failed${detail}`, cause })
  }
