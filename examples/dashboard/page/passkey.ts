import { Effect } from "effect"
import { Accounts, Passkey } from "effect-dango"
import { pressed, setText } from "./dom.js"
import * as Host from "./host.js"
import { showError, showNotice } from "./notice.js"

const register = Effect.gen(function* () {
  yield* showNotice("outcome", "New passkey", "The browser asks twice: to create it, and to sign the registration.")
  const passkey = yield* Passkey.create({ userName: "Sandbox trader", rpName: "effect-dango sandbox" })
  const secret = yield* Passkey.secret(passkey)
  const { address } = yield* (yield* Accounts.Accounts).registerUser(secret)
  yield* Host.fund({ address })
  yield* setText("use-passkey", "Each order asks for your passkey")
  return { secret, address }
})

/** Waits for the button, and gives a funded account on a new passkey. After a failure it waits for the button again. */
export const passkeyAccount = pressed("use-passkey").pipe(
  Effect.zipRight(register),
  Effect.tapError(showError("outcome")),
  Effect.eventually,
)
