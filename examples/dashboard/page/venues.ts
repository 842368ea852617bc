/** All that differs between the venues: how an account is opened, and the Layer that trades it. */
import { Effect, Layer, Schedule } from "effect"
import { Dango, DangoTrader, Secret } from "effect-dango"
import { Hyperliquid, HyperliquidTrader } from "effect-dango/hyperliquid"
import * as Host from "./host.js"

// The default is back in 150 ms, which is too quick to watch.
const retry = { reconnects: Schedule.spaced("2 seconds") }

export const onDango = Effect.fnUntraced(function* (secret: Secret.Secret, keyName: string) {
  const { address } = yield* Host.openAccount("dango", { key: secret.key, keyHash: secret.keyHash })
  const client = Dango.layer({ url: (yield* Host.urls).dango, secret, address, retry })
  return { address, keyName, layer: Layer.provideMerge(DangoTrader.layer(), client) }
})

export const onHyperliquid = Effect.fnUntraced(function* (secret: Secret.Secret, keyName: string) {
  const { address } = yield* Secret.typedDataSigner(secret)
  yield* Host.openAccount("hyperliquid", { address })
  const client = Hyperliquid.layer({ url: (yield* Host.urls).hyperliquid, network: "testnet", secret, retry })
  return { address, keyName, layer: Layer.provideMerge(HyperliquidTrader.layer(), client) }
})
