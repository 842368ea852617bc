/**
 * The node's list of users has two faults. A page starts over at the top of its cursor's block, and
 * `first` counts keys, so a user with several keys can make a cut page claim to be the last.
 * The cursor here also holds the last user's index, and the request grows until it is past both.
 */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { User } from "../../schema/Indexed.js"
import type { NodeHttp } from "../nodeHttp.js"
import { type Fetch, fetchEdges, pageOf } from "./connections.js"
import { CursorArg, stuck } from "./paging.js"
import * as selections from "./selections.js"

const cursorPattern = /^(\d{1,10}):(.+)$/

export const UserCursorArg = CursorArg.pipe(
  Schema.pattern(cursorPattern, { message: () => "expected the endCursor of an earlier page of users" }),
)

// Far more keys than the users of one block and one page can have.
const maxKeys = 100_000

export const fetchUsers = (http: NodeHttp): Fetch<User> => {
  const users = fetchEdges(http, "users", selections.user, User)

  return Effect.fnUntraced(function* (filter, paging) {
    const [, lastIndex = Number.POSITIVE_INFINITY, after] = cursorPattern.exec(paging.after ?? "") ?? []
    for (let first = 2 * (paging.first + 1); first <= maxKeys; first *= 2) {
      const { items, pageInfo } = yield* users(filter, { first, after })
      const keys = items.reduce((count, { node }) => count + Math.max(1, node.publicKeys.length), 0)
      // Indexes are given out in order, so they fall along the list.
      const unseen = items.filter(({ node }) => node.userIndex < Number(lastIndex))
      const hasNextPage = unseen.length > paging.first
      if (hasNextPage || (!pageInfo.hasNextPage && keys <= first)) {
        const edges = unseen.map(({ node, cursor }) => ({ node, cursor: `${node.userIndex}:${cursor}` }))
        return pageOf(edges.slice(0, paging.first), hasNextPage)
      }
    }
    return yield* stuck("the server's cursor does not advance")
  })
}
