/** The four operations in which a node's APIs differ. Every other service is written once, on top of these. */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { oncePer } from "../internal/oncePer.js"
import { checkClientOptions } from "./clientOptions.js"
import { HttpClient } from "./HttpClient.js"
import { makeGraphQL } from "./nodeApi/graphql.js"
import type { Operations } from "./nodeApi/operations.js"
import { makeRest } from "./nodeApi/rest.js"
import { nodeHttp } from "./nodeHttp.js"

/** One way to talk to a node. */
export class NodeApi extends Context.Tag("effect-dango/NodeApi")<NodeApi, Operations>() {}

/** Over `POST /graphql`. */
export const layerGraphQL: Layer.Layer<NodeApi, never, HttpClient> = oncePer(
  HttpClient,
  Layer.effect(NodeApi, Effect.map(nodeHttp, makeGraphQL)),
)

/** Options of the REST API. */
export interface RestOptions {
  /** The archive's base URL. Without it, a transaction can be found only in the last 400 blocks. */
  readonly archiveUrl?: string | undefined
}

/** Over the native REST routes. */
export const layerRest = (options: RestOptions = {}): Layer.Layer<NodeApi, InvalidInput, HttpClient> =>
  oncePer(
    HttpClient,
    Layer.effect(
      NodeApi,
      Effect.flatMap(checkClientOptions(options), ({ archiveUrl }) =>
        Effect.map(nodeHttp, (http) => makeRest(http, archiveUrl)),
      ),
    ),
  )
