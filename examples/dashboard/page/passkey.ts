import { Effect } from "effect"
import { Passkey } from "effect-dango"
import { pressed, setText } from "./dom.js"
import { showError } from "./notice.js"
import { onDango } from "./venues.js"

const create = Effect.gen(function* () {
  const passkey = yield* Passkey.create({ userName: "Sandbox trader", rpName: "effect-dango sandbox" })
  const account = yield* onDango(yield* Passkey.secret(passkey), "Passkey")
  yield* setText("use-passkey", "Each order asks for your passkey")
  return account
})

/** Waits for the button, and gives a Dango account on a new passkey. After a failure it waits for the button again. */
export const passkeyAccount = pressed("use-passkey").pipe(
  Effect.zipRight(create),
  Effect.tapError(showError("outcome")),
  Effect.eventually,
)
