import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"

/**
 * Builds a layer once for each service that `tag` gives. Effect builds one layer value once in all, even on two clients, and
 * `Layer.fresh` builds it for every use, which is twice under `Layer.provideMerge`.
 */
export const oncePer = <I, S extends object, Out, E, E2, In>(
  tag: Effect.Effect<S, E2, I>,
  layer: Layer.Layer<Out, E, In>,
): Layer.Layer<Out, E | E2, In | I> => {
  const built = new WeakMap<S, Layer.MemoMap>()
  const build = Effect.gen(function* () {
    const [service, unused] = [yield* tag, yield* Layer.makeMemoMap]
    const memoMap = built.get(service) ?? unused
    built.set(service, memoMap)
    return yield* Layer.buildWithMemoMap(layer, memoMap, yield* Effect.scope)
  })
  return Layer.fresh(Layer.scopedContext(build))
}
