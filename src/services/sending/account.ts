/** What all the steps of one account's sends work with. Each service may be the user's own. */
import * as Effect from "effect/Effect"
import type { RequestError } from "../../errors/request.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import * as Info from "../Info.js"
import { NonceStore } from "../NonceStore.js"
import { type WatchedWindow, watched } from "../nonces/lastRead.js"
import type { OnChain } from "../nonces/state.js"
import { Signer } from "../Signer.js"
import { type SharedRead, sharedRead } from "./sharedRead.js"

export interface Account {
  readonly info: Info.Service
  readonly signer: Signer["Type"]
  readonly nonces: NonceStore["Type"]
  readonly policy: Effect.Effect<Policy>
  readonly window: WatchedWindow
  readonly readWindow: SharedRead<OnChain, RequestError>
  /** The last block's time plus what has passed since it was read, in milliseconds. The host's clock may be wrong. */
  readonly chainTime: Effect.Effect<number, RequestError>
}

// A reading also bounds the blocks that must be searched for a transaction in doubt.
const oldestReadingMillis = 60_000

export const makeAccount: Effect.Effect<Account, never, Info.Info | Signer | NonceStore> = Effect.gen(function* () {
  const signer = yield* Signer
  const window = watched(signer.window)
  const readWindow = sharedRead(window.read)

  const chainTime = Effect.gen(function* () {
    const isOld = (yield* monotonicMillis) - (window.lastRead()?.at ?? Number.NEGATIVE_INFINITY) > oldestReadingMillis
    const fresh = isOld ? (yield* readWindow(oldestReadingMillis)).blockMillis : 0
    const last = window.lastRead()
    return Math.max(fresh, last === undefined ? 0 : last.chain.blockMillis + (yield* monotonicMillis) - last.at)
  })

  const policy = yield* RetryPolicy.capture
  return { info: yield* Info.Info, signer, nonces: yield* NonceStore, policy, window, readWindow, chainTime }
})
