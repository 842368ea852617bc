import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { refuse } from "../arguments.js"
import type { Trace } from "../sending/attempt.js"
import type { SendContext } from "../sending/context.js"
import type { Prepared } from "../sending/part.js"
import type { OwnerAction } from "../signing/actions.js"

/** The venue applies such an action to the signer's own account, even when the signer is another's agent. */
export const asOwner = (
  { signer, masterAddress }: SendContext,
  action: OwnerAction,
  trace: Trace,
): Effect.Effect<Prepared, InvalidInput> =>
  masterAddress === signer.address
    ? Effect.succeed({ action, trace })
    : refuse("secret", `is the key of ${signer.address}, an agent. This needs the key of ${masterAddress} itself`)
