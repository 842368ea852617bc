/** Lets a sender learn that its requests certainly never left, even when it has interrupted them. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"

/** What a transport tells of the requests of one sender. */
export interface Departures {
  /** Whether any request has reached a transport that keeps this count. */
  isCounted: boolean
  /** The tries that may have reached the server. */
  left: number
}

export class CurrentDepartures extends Context.Reference<CurrentDepartures>()("effect-dango/CurrentDepartures", {
  defaultValue: (): Departures | undefined => undefined,
}) {}

export interface DepartureWatch {
  readonly watch: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
  /** Ask once the watched work has ended. A user's own transport tells nothing, so there the answer is false. */
  readonly neverLeft: () => boolean
}

export const watchDepartures = (): DepartureWatch => {
  const departures: Departures = { isCounted: false, left: 0 }
  return {
    watch: (effect) => Effect.provideService(effect, CurrentDepartures, departures),
    neverLeft: () => departures.isCounted && departures.left === 0,
  }
}
