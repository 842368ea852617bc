/** Every read of the chain's present state, and the steps of a transaction that need no key. */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { oncePer } from "../internal/oncePer.js"
import type { AppConfig } from "../schema/dango/Chain.js"
import { policyOn } from "../transport/retry.js"
import { checkClientOptions } from "./clientOptions.js"
import type { HttpClient } from "./HttpClient.js"
import { type BlockReads, blockReads } from "./info/blocks.js"
import { type BridgeReads, bridgeReads } from "./info/bridge.js"
import { type ChainReads, chainReads } from "./info/chain.js"
import { type PerpsReads, perpsReads } from "./info/perps.js"
import { makeReader } from "./info/reader.js"
import { type ReferralReads, referralReads } from "./info/referrals.js"
import { type TransactionCalls, transactionCalls } from "./info/transactions.js"
import { NodeApi } from "./NodeApi.js"
import { nodeHttp } from "./nodeHttp.js"
import { makeTracker } from "./sending/tracker.js"

/** The methods of `Info`. */
export interface Service extends ChainReads, PerpsReads, ReferralReads, BridgeReads, BlockReads, TransactionCalls {}

/**
 * Reads of the chain and its contracts.
 *
 * @example
 * ```ts
 * const info = yield* Info.Info
 * const [market, orders] = yield* Effect.all([info.pairState("perp/ethusd"), info.ordersByUser(address)], {
 *   concurrency: 2, // so that they share a request
 * })
 * ```
 */
export class Info extends Context.Tag("effect-dango/Info")<Info, Service>() {}

/** How reads are sent. */
export interface Options {
  /** Whether contract reads made at the same moment share one request, up to 100 at a time. Default true. */
  readonly coalesce?: boolean | undefined
  /** The contracts' addresses, as `appConfig` gave them on this chain before. It saves that query. */
  readonly appConfig?: AppConfig | undefined
}

/** Makes the service. It sends nothing until it is used. */
export const make = Effect.fnUntraced(function* (
  options: Options = {},
): Effect.fn.Return<Service, InvalidInput, NodeApi | HttpClient> {
  const node = yield* NodeApi
  const { coalesce = true, appConfig } = yield* checkClientOptions(options)
  const [http, policy] = [yield* nodeHttp, yield* policyOn("dango")]
  const reader = makeReader(node, coalesce, appConfig)
  const chain = chainReads(reader, node)
  return {
    ...chain,
    ...perpsReads(reader),
    ...referralReads(reader),
    ...bridgeReads(reader),
    ...blockReads(http),
    ...transactionCalls(makeTracker(chain, node, http, policy), node, policy),
  }
})

/** The service, over whichever `NodeApi` is provided. */
export const layer = (options?: Options): Layer.Layer<Info, InvalidInput, NodeApi | HttpClient> =>
  oncePer(NodeApi, Layer.effect(Info, make(options)))
