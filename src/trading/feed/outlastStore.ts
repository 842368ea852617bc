import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"

interface Tagged {
  readonly _tag: string
}

const whileStoreIsDown = (): Schedule.Schedule<unknown, Tagged> =>
  Schedule.spaced("1 second").pipe(
    Schedule.intersect(Schedule.recurs(60)),
    Schedule.whileInput((error: Tagged) => error._tag === "StoreError"),
  )

/** A stream's own reads wait a minute for the store of a shared rate limiter to come back. */
export const outlastStore = <A, E extends Tagged>(read: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.retry(read, whileStoreIsDown())

/** The same for a list that is read page by page. It is read again from its start, and gives no row twice. */
export const rowsOutlastStore = <A, E extends Tagged>(rows: Stream.Stream<A, E>): Stream.Stream<A, E> =>
  Stream.suspend(() => {
    let given = 0
    return Stream.suspend(() => Stream.drop(rows, given)).pipe(
      Stream.map((row) => {
        given++
        return row
      }),
      Stream.retry(whileStoreIsDown()),
    )
  })
