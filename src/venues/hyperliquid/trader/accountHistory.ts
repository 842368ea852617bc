/** What an account has traded and paid on perpetuals since a time. */
import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import type { History } from "../../../trading/trader/venue.js"
import type { Connection } from "../connection.js"
import { makeFeedReads } from "../feed/feedReads.js"
import { assetOf } from "../neutral.js"
import { makeRequests, rowsSince } from "../reads/requests.js"
import type { Failure } from "./accountReads.js"

export const readHistory = Effect.fnUntraced(function* (
  connection: Connection,
  user: string,
  since: DateTime.Utc,
): Effect.fn.Return<History, Failure> {
  const { userFunding } = makeRequests(connection.info)
  const [fills, payments] = yield* Effect.all(
    [
      makeFeedReads(connection).fills({ address: user, since }),
      rowsSince(
        since.epochMillis,
        (startTime) => userFunding({ user, startTime }),
        ({ delta }) => delta.coin,
      ),
    ],
    { concurrency: 2 },
  )
  return {
    fills: fills.filter(({ asset }) => asset.market === "perp"),
    funding: payments.map(({ delta }) => ({ asset: assetOf(delta.coin, new Map()), amount: delta.usdc })),
  }
})
