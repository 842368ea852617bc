import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as Tracer from "effect/Tracer"

const options = { captureStackTrace: false }

const defaultTracer = Context.get(DefaultServices.liveServices, Tracer.Tracer)

/** Tells whether a tracer is installed. The default one reports to nobody, and a span costs half a signature. */
export const whetherTraced = <A, E, R>(use: (isTraced: boolean) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime(({ currentTracer }) => use(currentTracer !== defaultTracer))

/**
 * Puts a public call in a span. With no tracer, one is made only for a failure, whose printed trace then names
 * the call. `Effect.fn` would also capture a stack trace, which costs more than a read.
 */
export const traced =
  (name: string) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    whetherTraced((isTraced) =>
      isTraced
        ? Effect.withSpan(effect, name, options)
        : Effect.catchAllCause(effect, (cause) =>
            cause._tag === "Fail" ? Effect.withSpan(Effect.fail(cause.error), name, options) : Effect.failCause(cause),
          ),
    )
