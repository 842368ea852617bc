/** Which actions can become one, and the queue before the signer in which they do. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type { StoreError } from "../../../errors/request.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { isArray } from "../../../schema/codec/Json.js"
import { clientClosed } from "../../../transport/unsent.js"
import { type Action, bodyOf } from "../signing.js"
import type { Failure, Part } from "./context.js"

/** The most items in one action. */
const largestBatch = 200

/**
 * Actions of one group can be merged. An entry with its TP/SL is a whole, and has none. Post-only orders stay apart,
 * since a block runs their actions before all others.
 */
export const groupOf = (action: Action): string | undefined => {
  switch (action.type) {
    case "order": {
      const isPostOnly = action.orders.every(({ t }) => "limit" in t && t.limit.tif === "Alo")
      return action.grouping === "na" ? `order ${isPostOnly}` : undefined
    }
    case "batchModify":
      return `batchModify ${action.a}`
    case "cancel":
    case "cancelByCloid":
      return `${action.type} ${action.f}`
    default:
      return undefined
  }
}

/** One action with the items of all, which are of one group. */
export const merge = (first: Action, all: ReadonlyArray<Action>): Action => {
  switch (first.type) {
    case "order":
      return { ...first, orders: all.flatMap((action) => (action.type === first.type ? action.orders : [])) }
    case "batchModify":
      return { ...first, modifies: all.flatMap((action) => (action.type === first.type ? action.modifies : [])) }
    case "cancel":
      return { ...first, cancels: all.flatMap((action) => (action.type === first.type ? action.cancels : [])) }
    case "cancelByCloid":
      return { ...first, cancels: all.flatMap((action) => (action.type === first.type ? action.cancels : [])) }
    default:
      return first
  }
}

/** What the venue counts against its limits. */
export const itemsIn = (action: Action): number => {
  const { orders, modifies, cancels } = bodyOf(action, 0)
  const items = orders ?? modifies ?? cancels
  return isArray(items) ? items.length : 1
}

/** Against the limit of 1200 a minute. */
export const weightOf = (action: Action): number => 1 + Math.floor(itemsIn(action) / 40)

/** How many results a reply to it is read as. */
export const resultsIn = (action: Action): number => (action.type === "raw" ? 1 : itemsIn(action))

/** Well below the 100 nonces that the venue keeps, and with both queues below the 100 posts that a socket takes. */
const actionsAtOnce = 40

/** Sends one action. It calls `vacate` once that is off the wire. */
export type Dispatch = (
  parts: readonly [Part, ...ReadonlyArray<Part>],
  vacate: Effect.Effect<void>,
) => Effect.Effect<void>

const fail = (parts: Iterable<Part>, error: Failure): void => {
  for (const { outcome } of parts) Deferred.unsafeDone(outcome, Exit.fail(error))
}

/** Gives the way into the queue. */
export const makeBatchQueue = Effect.fnUntraced(function* (
  priority: "write" | "cancel",
  admit: (weight: number) => Effect.Effect<void, StoreError>,
  dispatch: Dispatch,
): Effect.fn.Return<(part: Part) => void, never, Scope.Scope> {
  const groups = new Map<string | Part, Array<Part>>()
  const hasWork = Effect.unsafeMakeLatch()
  const slots = Effect.unsafeMakeSemaphore(actionsAtOnce)
  let taken: ReadonlyArray<Part> = []
  let arrivals = 0
  let isClosed = false

  /** The oldest group that somebody still waits for. */
  const peek = (): readonly [string | Part, Array<Part>] | undefined => {
    for (const [group, parts] of groups) {
      if (parts.some(({ hasLeft }) => !hasLeft)) return [group, parts]
      groups.delete(group)
    }
    hasWork.unsafeClose()
    return undefined
  }

  const take = (): ReadonlyArray<Part> => {
    const [group, parts = []] = peek() ?? []
    const batch = parts
      .sort((a, b) => a.sending.place - b.sending.place)
      .splice(0, largestBatch)
      .filter(({ hasLeft }) => !hasLeft)
    // What is left of a group goes to the back, so that a long burst cannot starve the others.
    if (group !== undefined && groups.delete(group) && parts.length > 0) groups.set(group, parts)
    return batch
  }

  const vacate = Effect.asVoid(slots.release(1))

  const sendNext = Effect.gen(function* () {
    yield* hasWork.await
    // Fibers that were started or woken together get here before this goes on. It waits for no timer.
    for (let seen = 0; seen < arrivals && seen < largestBatch; ) {
      seen = arrivals
      yield* Effect.yieldNow({ priority: 1 })
    }
    arrivals = 0
    if (peek() === undefined) return
    yield* slots.take(1)
    // The longer the limiter makes this wait, the more parts share the action.
    const admitted = yield* Effect.either(admit(1))
    taken = take()
    const [first, ...rest] = taken
    if (first === undefined) return yield* vacate
    const actions = taken.map(({ action }) => action)
    const more = weightOf(merge(first.action, actions)) - 1
    const paid = more === 0 || admitted._tag === "Left" ? admitted : yield* Effect.either(admit(more))
    if (paid._tag === "Right") yield* Effect.fork(dispatch([first, ...rest], vacate))
    else {
      fail(taken, paid.left)
      yield* vacate
    }
    taken = []
  })

  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      isClosed = true
      fail([...taken, ...[...groups.values()].flat()], clientClosed())
    }),
  )
  yield* Effect.forever(sendNext).pipe(
    Effect.provideService(CurrentPriority, priority),
    Effect.interruptible,
    Effect.forkScoped,
  )

  return (part) => {
    if (isClosed) return fail([part], clientClosed())
    const group = part.group ?? part
    const parts = groups.get(group)
    if (parts === undefined) groups.set(group, [part])
    else parts.push(part)
    arrivals++
    hasWork.unsafeOpen()
  }
})
