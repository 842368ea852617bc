import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import type { Sink } from "../../../transport/socket/sharing.js"
import type { Background, Rest } from "./background.js"
import type { Frames } from "./frames.js"

/** What all readers of one feed share: it turns frames into values, and makes up for what an outage hid. */
export type Upstream<A> = (tools: {
  readonly rest: Rest
  readonly frames: Frames
  readonly background: Background
  readonly sink: Sink<A>
}) => Effect.Effect<void, SubscribeError, Scope.Scope>

/** Emits events that came together, if there are any. */
export const emitBatch = <A>(sink: Sink<ReadonlyArray<A>>, events: ReadonlyArray<A>): void =>
  sink.emit(events.length === 0 ? [] : [events])
