import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"

/** What has been built on some services, and on those with one more. */
class Builds extends WeakMap<object, Builds> {
  memoMap: Layer.MemoMap | undefined
}

/**
 * Builds a layer once for each service, or list of services, that `needs` gives. Effect builds one layer value once in
 * all, even on two clients, and `Layer.fresh` builds it for every use, which is twice under `Layer.provideMerge`.
 */
export const oncePer = <I, Out, E, E2, In>(
  needs: Effect.Effect<object | ReadonlyArray<object>, E2, I>,
  layer: Layer.Layer<Out, E, In>,
): Layer.Layer<Out, E | E2, In | I> => {
  const all = new Builds()
  const build = Effect.gen(function* () {
    const [services, unused] = [[yield* needs].flat(), yield* Layer.makeMemoMap]
    let builds = all
    for (const service of services) {
      const next = builds.get(service) ?? new Builds()
      builds.set(service, next)
      builds = next
    }
    builds.memoMap ??= unused
    return yield* Layer.buildWithMemoMap(layer, builds.memoMap, yield* Effect.scope)
  })
  return Layer.fresh(Layer.scopedContext(build))
}
