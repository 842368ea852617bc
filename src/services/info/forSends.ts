/** The part of `Info` that signing and sending need. A bundle that only sends holds no other read. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { HttpClient } from "../HttpClient.js"
import { Info, type Options, type Service } from "../Info.js"
import type { NodeApi } from "../NodeApi.js"
import { withdrawalFeeOf } from "./bridge.js"
import { type BasicReads, basicReads } from "./chain.js"
import { makeParts } from "./parts.js"
import { pairStatesOf } from "./perps.js"
import { simulateOn } from "./transactions.js"

export interface InfoForSends
  extends BasicReads,
    Pick<Service, "pairStates" | "withdrawalFee" | "simulate" | "tracker"> {}

/** `Info`, as those ask for it that need no more of it. */
export const InfoForSends: Context.Tag<Info, InfoForSends> = Context.GenericTag(Info.key)

/** It is only a part of `Info`, so it must not be handed on to the application. */
export const layerInfoForSends = (options: Options): Layer.Layer<Info, InvalidInput, NodeApi | HttpClient> =>
  Layer.effect(
    InfoForSends,
    Effect.map(makeParts(options), ({ node, reader, tracker }) => ({
      ...basicReads(reader),
      pairStates: pairStatesOf(reader),
      withdrawalFee: withdrawalFeeOf(reader),
      simulate: simulateOn(node),
      tracker,
    })),
  )
