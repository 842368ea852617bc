import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { StoreError } from "../errors/request.js"
import { nameVariable, optional, variable } from "../internal/config.js"
import type { Options } from "./connection.js"

/** A layer with its options from `Config`: by default from `REDIS_URL`, and `DANGO_REDIS_PREFIX` if set. */
export const configured = <Given, A>(
  layer: (options: Given | Options) => Layer.Layer<A, InvalidInput | StoreError>,
  options: Config.Config.Wrap<Given> | undefined,
): Layer.Layer<A, InvalidInput | StoreError | ConfigError> => {
  if (options !== undefined) return Layer.unwrapEffect(Effect.map(Config.unwrap(options), layer))
  const variables = Config.all({ url: variable("REDIS_URL"), prefix: optional(variable("DANGO_REDIS_PREFIX")) })
  return Layer.mapError(Layer.unwrapEffect(Effect.map(variables, layer)), nameVariable({ url: "REDIS_URL" }))
}
