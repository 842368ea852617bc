import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import * as Exchange from "../../../services/Exchange.js"
import { Indexer } from "../../../services/Indexer.js"
import { Info } from "../../../services/Info.js"
import { NonceStore } from "../../../services/NonceStore.js"
import { Signer } from "../../../services/Signer.js"
import type { Sends } from "../../../services/sending/pipeline.js"
import { WsSession } from "../../../services/WsSession.js"
import { Subscriptions } from "../../../streams/Subscriptions.js"
import type * as Feed from "../feed/client.js"

export type Services = Exchange.Exchange | Signer | NonceStore | Info | Indexer | Subscriptions | WsSession

/** The services that a Dango `Trader` is made of. */
export interface Client extends Feed.Client {
  readonly exchange: Exchange.Service
  readonly sends: Sends
  readonly signer: Signer["Type"]
  readonly nonces: NonceStore["Type"]
  readonly session: WsSession["Type"]
}

export const makeClient: Effect.Effect<Client, InvalidInput, Services> = Effect.all({
  exchange: Exchange.Exchange,
  sends: Effect.map(Exchange.Exchange, ({ sends }) => sends),
  signer: Signer,
  nonces: NonceStore,
  info: Info,
  indexer: Indexer,
  subscriptions: Subscriptions,
  session: WsSession,
})
