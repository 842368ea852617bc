/** Nonces in Redis, so that many processes can send with one key. */
import type * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { StoreError } from "../errors/request.js"
import * as NonceStore from "../services/NonceStore.js"
import { Nonces } from "../venues/hyperliquid/sending/nonces.js"
import { configured } from "./configured.js"
import { connect, type Options } from "./connection.js"
import { hyperliquidNonces } from "./hyperliquidNonces.js"
import { nonceBackend } from "./nonceBackend.js"

export type { Options }

/** The store, on a connection of its own. Provide it to `Dango.layer` or `Hyperliquid.layer`. */
export const layer = (options: Options): Layer.Layer<NonceStore.NonceStore, InvalidInput | StoreError> =>
  Layer.scopedContext(
    Effect.map(connect(options), (connection) =>
      Context.make(NonceStore.NonceStore, NonceStore.make(nonceBackend(connection))).pipe(
        Context.add(Nonces, hyperliquidNonces(connection)),
      ),
    ),
  )

/** `layer` from `Config`. By default it reads `REDIS_URL`, and `DANGO_REDIS_PREFIX` if set. */
export const layerConfig = (
  options?: Config.Config.Wrap<Options>,
): Layer.Layer<NonceStore.NonceStore, InvalidInput | StoreError | ConfigError> => configured(layer, options)
