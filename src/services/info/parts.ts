import * as Effect from "effect/Effect"
import type { AppConfig } from "../../schema/dango/Chain.js"
import { policyOn } from "../../transport/retry.js"
import { checkClientOptions } from "../clientOptions.js"
import { NodeApi } from "../NodeApi.js"
import { nodeHttp } from "../nodeHttp.js"
import { makeTracker } from "../sending/tracker.js"
import { basicReads } from "./chain.js"
import { makeReader } from "./reader.js"

export const makeParts = Effect.fnUntraced(function* (options: {
  readonly coalesce?: boolean | undefined
  readonly appConfig?: AppConfig | undefined
}) {
  const node = yield* NodeApi
  const { coalesce = true, appConfig } = yield* checkClientOptions(options)
  const reader = makeReader(node, coalesce, appConfig)
  const [http, policy] = [yield* nodeHttp, yield* policyOn("dango")]
  return { node, reader, http, policy, tracker: makeTracker(basicReads(reader), node, http, policy) }
})
