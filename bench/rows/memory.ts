/** The heap after a full collection, taken twice while one subscription runs. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Dango from "../../src/Dango.js"
import * as Subscriptions from "../../src/streams/Subscriptions.js"
import { expectEqual, type Group, type Row, whole } from "../measure.js"
import { connect } from "../servers.js"

const marks = [100_000, 1_000_000]
// A leak of 4 bytes for each trade would be more.
const mostGrowthMegabytes = 3

export const heapMegabytes = (): number => {
  expectEqual("gc, from --expose-gc", typeof globalThis.gc, "function")
  globalThis.gc?.()
  return process.memoryUsage().heapUsed / 1e6
}

export const heapGrowth = (work: string, [early = Number.NaN, late = Number.NaN]: ReadonlyArray<number>): Row => ({
  work,
  result: `${late >= early ? "+" : ""}${(late - early).toFixed(1)} MB`,
  detail: `${early.toFixed(1)} MB, then ${late.toFixed(1)} MB`,
  target: { text: `≤ ${mostGrowthMegabytes} MB`, holds: late - early <= mostGrowthMegabytes },
})

export const memory: Group = Effect.fnUntraced(function* ({ servers: { cannedUrl: url } }) {
  const total = Math.max(...marks)
  const heaps: Array<number> = []
  let seen = 0
  yield* Subscriptions.perpsTrades({ pairId: `perp/n${total}` }).pipe(
    Stream.take(total),
    Stream.runForEachChunk((trades) =>
      Effect.sync(() => {
        seen += trades.length
        if (seen >= (marks[heaps.length] ?? Number.POSITIVE_INFINITY)) heaps.push(heapMegabytes())
      }),
    ),
    Effect.provide(yield* connect(Dango.layerPublic({ url }))),
  )
  return [heapGrowth(`From ${marks.map(whole).join(" trades to ")}`, heaps)]
})
