/** All that a `Trader` needs to know, as of one block: the account, its nonces and the markets. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { decodeReply } from "../../../internal/decodeReply.js"
import type * as Market from "../../../schema/Market.js"
import type { RestingOrder } from "../../../schema/Perps.js"
import { Count } from "../../../schema/Scalar.js"
import { noneIfTooNew, seenNoncesMsg } from "../../../services/queries/factory.js"
import { ordersByUser } from "../../../services/queries/trading.js"
import { standingOf, type Terms } from "../../../services/sending/terms.js"
import type { Account, ReadError } from "../../../trading/Trader.js"
import { instrumentOf, symbolOf } from "../feed/markets.js"
import { type Holdings, holdings } from "../feed/states.js"
import { toPerps, type View, type Viewed } from "../feed/views.js"
import type { Client } from "./client.js"

export interface State extends Holdings {
  readonly resting: ReadonlyArray<RestingOrder>
  /** The signer's nonce window. */
  readonly seen: ReadonlyArray<number>
}

export interface Snapshot extends Viewed<State> {
  readonly account: Account
}

const readSeen = decodeReply(Schema.Array(Count))

export const stateView = Effect.fnUntraced(function* ({
  info,
  signer: { address, window },
}: Client): Effect.fn.Return<View<State>, ReadError> {
  const held = yield* holdings(info, address, {})
  const orders = yield* ordersByUser(address)
  // A window's id ends with its session key, if it has one.
  const sessionKey = window.id.split(`${address}:`)[1]
  return {
    requests: [
      (yield* toPerps(info))(orders.msg),
      { wasm_smart: { contract: address, msg: seenNoncesMsg(sessionKey) } },
      ...held.requests,
    ],
    decode: (answer) =>
      Either.gen(function* () {
        const resting = yield* orders.decode(yield* answer(0))
        const seen = yield* noneIfTooNew(Either.flatMap(answer(1), readSeen))
        return { ...(yield* held.decode((place) => answer(place + 2))), resting, seen }
      }),
  }
})

/** Whether a snapshot holds all that a transaction will ever do. */
export const isPast =
  (terms: Terms) =>
  ({ block, value: { seen } }: Snapshot): boolean =>
    standingOf(terms, { seen, next: 0, blockMillis: block.timestamp.epochMillis }) !== "open"

export const findInstrument = ({ params }: State, symbol: string): Market.Instrument | undefined => {
  const found = Object.entries(params).find(([pairId]) => pairId === symbol || symbolOf(pairId) === symbol)
  return found && instrumentOf({ pairId: found[0], param: found[1] })
}
