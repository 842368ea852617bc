/** An account's open orders on every dex. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { timeoutOption } from "../../../internal/timeout.js"
import type { Connection } from "../connection.js"
import { openOrders } from "../history.js"
import type { InfoError } from "../info.js"
import type * as Wire from "../wire.js"

/** The name by which the venue's own app lists all dexes at the weight of one. Its documentation has only their names. */
const allDexes = "ALL_DEXS"
/** The most dexes that are listed by name, at a weight of 20 each. */
const mostNamed = 5
/** The most that are listed by name if the venue refuses `allDexes`: half a minute's weight for reads. */
const mostAffordable = 24
/** How long a list waits for the names, which it can do without. */
const namesMillis = 1_000

/** The venue answers a dex that it does not know with a 500. */
const isRefusal = (error: InfoError): boolean => "status" in error && [400, 422, 500].includes(error.status ?? 0)

export const allOpenOrders = (
  { info, markets }: Connection,
  user: string,
): Effect.Effect<ReadonlyArray<Wire.OrderUpdate>, InfoError> =>
  Effect.flatMap(
    timeoutOption(
      Effect.orElseSucceed(markets.dexes, () => [allDexes]),
      namesMillis,
    ),
    (listed) => {
      const names = Option.getOrElse(listed, () => [allDexes])
      const byName = openOrders(info, user, names)
      if (names.length <= mostNamed) return byName
      return Effect.catchIf(
        openOrders(info, user, [allDexes]),
        (error) => names.length <= mostAffordable && isRefusal(error),
        () => byName,
      )
    },
  )
