import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { RecentMap } from "../../../internal/recentMap.js"
import { once } from "../../../internal/shared.js"
import { timeoutOption } from "../../../internal/timeout.js"
import type { Client } from "./client.js"
import type { Snapshot } from "./snapshot.js"

/** A receipt has no time. If the node cannot tell it now, that of a recent snapshot will do: the order has run. */
export type TimeOf = (height: number, recent: Snapshot) => Effect.Effect<DateTime.Utc>

const rememberedBlocks = 100
const patienceMillis = 2_000

export const makeTimeOf = ({ info }: Client): TimeOf => {
  const times = new RecentMap<number, Effect.Effect<DateTime.Utc, unknown>>(rememberedBlocks)
  return (height, { block }) =>
    Effect.suspend(() => {
      if (block.height === height) return Effect.succeed(block.timestamp)
      const time =
        times.get(height) ?? once(Effect.map(Effect.flatten(info.block(height)), ({ info }) => info.timestamp))
      times.set(height, time)
      return Effect.match(timeoutOption(time, patienceMillis), {
        onSuccess: Option.getOrElse(() => block.timestamp),
        onFailure: () => block.timestamp,
      })
    })
}
