/** The heavy reads of a search for lost orders. Searches that run at once share them. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { coalesce } from "../../../internal/coalesce.js"
import { type FillHistory, keptFills, openOrders, pagesSince } from "../history.js"
import type { InfoError } from "../info.js"
import type * as Wire from "../wire.js"
import type { SendContext } from "./context.js"

/** The account no earlier than `time`, with its fills since the time that was asked for. */
export interface Snapshot extends FillHistory {
  readonly time: number
  readonly open: ReadonlyArray<Wire.OrderUpdate>
  /** The last changes of status, if they were asked for. They are read after `open`, so no order slips between. */
  readonly history: ReadonlyArray<Wire.OrderUpdate>
}

interface Asked {
  readonly since: number
  /** Whose open orders are wanted. */
  readonly dexes: ReadonlyArray<string>
  readonly hasHistory: boolean
}

export const makeSnapshots = ({
  connection: { info },
  clock,
  knownAccount,
  masterAddress,
}: SendContext): ((asked: Asked) => Effect.Effect<Snapshot, InfoError>) => {
  const readFor = Effect.fnUntraced(function* (all: ReadonlyArray<Asked>) {
    const user = (yield* knownAccount) ?? masterAddress
    const time = yield* clock.read
    const open = yield* openOrders(info, user, [...new Set(all.flatMap(({ dexes }) => dexes))])
    const history = all.some(({ hasHistory }) => hasHistory) ? yield* info.historicalOrders({ user }) : []
    const { fills, isWhole } = yield* pagesSince(info, "userFills", user, Math.min(...all.map(({ since }) => since)))
    // The venue drops the oldest fills, so a history that is full still covers a later start.
    const reachesBack = (since: number): boolean => fills.length < keptFills || (fills[0]?.time ?? 0) < since
    return ({ since }: Asked): Snapshot => ({ time, open, history, fills, isWhole: isWhole && reachesBack(since) })
  })

  return coalesce({
    maxSize: 1_000,
    apartBy: [],
    atOnce: 1,
    one: (asked) => Effect.map(readFor([asked]), (snapshot) => snapshot(asked)),
    many: (all) => Effect.map(readFor(all), (snapshot) => all.map((asked) => Either.right(snapshot(asked)))),
  })
}
