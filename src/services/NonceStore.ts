/** Hands out nonces, so that many transactions of one account can be in flight and all of them can land. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { RequestError, StoreError } from "../errors/request.js"
import { monotonicMillis } from "../internal/monotonic.js"
import { U32Arg } from "../schema/codec/arguments.js"
import { checkInput } from "../schema/codec/input.js"
import * as Nonces from "./nonces/nonceState.js"
import {
  type Backend,
  type Lease,
  makeWindow,
  type OpenWindow,
  type Urgency,
  type Window,
  type WithLease,
} from "./nonces/window.js"

export type { Kind, OnChain, Outcome } from "./nonces/nonceState.js"
export type { Backend, Lease, Urgency, Window }

/** The nonces of any number of windows. A `Signer` has its own as `signer.window`. */
export class NonceStore extends Context.Tag("effect-dango/NonceStore")<
  NonceStore,
  {
    /** Takes the next nonce at once, with no regard for how many are in flight. */
    readonly next: (window: Window) => Effect.Effect<number, RequestError>
    /** The nonce that would be taken next. */
    readonly peek: (window: Window) => Effect.Effect<number, RequestError>
    /** Makes `nonce` the next one, and forgets what is in flight. */
    readonly set: (window: Window, nonce: number) => Effect.Effect<void, StoreError | InvalidInput>
    /** Goes on from the chain's highest nonce, but never back over one in flight. Gives the next nonce. */
    readonly resync: (window: Window) => Effect.Effect<number, RequestError>
    /** Runs `use` with the next nonce, once the chain's rules leave room for a transaction of that kind. */
    readonly withLease: WithLease
  }
>() {}

/** What a `Backend` keeps for each window. It is plain JSON, with a `version`. */
export const State: Schema.Schema<State> = Nonces.State
export type State = Nonces.State

const checkNonce = checkInput(U32Arg, "nonce")

const build = (backend: Backend, isPrivate: boolean): NonceStore["Type"] => {
  const windows = new Map<string, OpenWindow>()
  const open = (window: Window): OpenWindow => {
    const opened = windows.get(window.id) ?? makeWindow(backend, window.id, isPrivate)
    windows.set(window.id, opened)
    return opened
  }
  return {
    next: (window) => open(window).next(window),
    peek: (window) => open(window).peek(window),
    set: (window, nonce) => Effect.flatMap(checkNonce(nonce), (next) => open(window).replace(Nonces.startingAt(next))),
    resync: (window) => Effect.map(open(window).readChain(window, "always"), (state) => state.next),
    withLease: (window, kind, use, urgency) => open(window).withLease(window, kind, use, urgency),
  }
}

/** Makes a store on a backend of your own. The backend may be shared, and may lose what it holds. */
export const make = (backend: Backend): NonceStore["Type"] => build(backend, false)

/** Nonces in memory, for one process. */
export const layer: Layer.Layer<NonceStore> = Layer.sync(NonceStore, () => {
  const states = new Map<string, State>()
  const backend: Backend = {
    modify: (id, step) =>
      Effect.map(monotonicMillis, (now) => {
        const [result, state] = step(states.get(id), now)
        if (state !== undefined) states.set(id, state)
        return result
      }),
  }
  return build(backend, true)
})
