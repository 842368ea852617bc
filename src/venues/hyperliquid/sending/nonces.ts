/** A nonce is a time in milliseconds that its key has not used. The venue keeps the 100 highest of each key. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Random from "effect/Random"
import type { StoreError } from "../../../errors/request.js"

/** A last nonce this far ahead is near the venue's limit of a day, and comes from a clock that has gone back since. */
export const furthestAheadMillis = 23 * 3_600_000

/** Gives a key's next nonce, `atLeast` or more. `RedisNonceStore.layer` provides one that processes share. */
export class Nonces extends Context.Tag("effect-dango/HyperliquidNonces")<
  Nonces,
  (key: string, atLeast: number) => Effect.Effect<number, StoreError>
>() {}

/** In memory. It runs up to a second ahead, by chance, so that it seldom meets a twin that it knows nothing of. */
export const layerNonces: Layer.Layer<Nonces> = Layer.effect(
  Nonces,
  Effect.map(Random.nextIntBetween(0, 1_000), (lead) => {
    const lasts = new Map<string, number>()
    return (key, atLeast) =>
      Effect.sync(() => {
        const last = lasts.get(key) ?? 0
        const nonce = last < atLeast + furthestAheadMillis ? Math.max(last + 1, atLeast + lead) : atLeast
        lasts.set(key, nonce)
        return nonce
      })
  }),
)
