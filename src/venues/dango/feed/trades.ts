/** A market's public trades. They come from the perps events, since the node's own feed of trades can lose some. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type * as Market from "../../../schema/Market.js"
import type { PerpsEventAt } from "../../../streams/Subscriptions.js"
import { outlastStore } from "../../../trading/feed/outlastStore.js"
import type { Params, SubscribeError } from "../../../trading/feed/provider.js"
import { type Client, inBlocks } from "./client.js"
import { assetOf, findPair } from "./markets.js"

type Trades = ReadonlyArray<Market.Trade>

/** Each match is two fills, and the taker's stands for it. */
const toTrades = ({ event, blockHeight, index, createdAt }: PerpsEventAt): Trades =>
  event._tag !== "OrderFilled" || event.isMaker === true
    ? []
    : [
        {
          id: event.fillId ?? `${blockHeight}:${index}`,
          asset: assetOf(event.pairId),
          side: BigDecimal.isNegative(event.fillSize) ? "SELL" : "BUY",
          price: event.fillPrice,
          size: BigDecimal.abs(event.fillSize),
          createdAt,
        },
      ]

export const watchTrades = (client: Client, { symbol }: Params["trades"]): Stream.Stream<Trades, SubscribeError> =>
  outlastStore(findPair(client.info, symbol)).pipe(
    Effect.map(({ pairId }) => client.subscriptions.perpsEvents({ pairIds: [pairId], types: ["OrderFilled"] })),
    Stream.unwrap,
    inBlocks,
    Stream.map((events) => events.flatMap(toTrades)),
    Stream.filter((trades) => trades.length > 0),
  )
