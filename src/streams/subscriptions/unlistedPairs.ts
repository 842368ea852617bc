/** The node takes a subscription to any pair and says nothing. The pair may be listed later, so this only warns. */
import * as Effect from "effect/Effect"
import { describe } from "../../schema/input.js"
import type { Info } from "../../services/Info.js"
import { makeListing } from "../../trading/feed/listing.js"
import type { FeedContext } from "./context.js"

export const makeWarnIfUnlisted = (info: Info["Type"]): FeedContext["warnIfUnlisted"] => {
  const listing = makeListing(Effect.suspend(() => Effect.map(info.pairParams, Object.keys)))
  return Effect.fnUntraced(function* (pairIds) {
    if (pairIds.length === 0) return
    const listed = yield* listing((listed) => pairIds.every((pairId) => listed.includes(pairId)))
    for (const pairId of pairIds.filter((pairId) => !listed.includes(pairId))) {
      yield* Effect.logWarning(
        `The node lists no pair ${describe(pairId)}, so its stream has nothing to give. It lists ${listed.join(", ")}.`,
      )
    }
  }, Effect.ignore)
}
