/** What `effect-dango` runs on as a process. */
import { secp256k1 } from "@noble/curves/secp256k1.js"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { loadJavaScript } from "../crypto/localSecret.js"
import * as NodeTransport from "../node/NodeTransport.js"
import type { Platform } from "./venues/commandVenue.js"

// A command signs only a few times. Against a bot's table of 8 bits, this one has the key ready some 55 ms sooner.
const tableBits = 4

export const platform: Layer.Layer<Platform> = Layer.provide(
  NodeTransport.layer,
  Layer.effectDiscard(Effect.map(loadJavaScript(), () => secp256k1.Point.BASE.precompute(tableBits))),
)
