/** A market's best bid and ask, which the venue sends on each change. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { FromText as Dec } from "../../../schema/market/Decimal.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import type { Connection } from "../connection.js"
import { acknowledged } from "../protocol.js"
import * as Wire from "../wire.js"
import {
  aheadOfReads,
  briefMillis,
  type Follow,
  frameReader,
  type OnFrame,
  readBook,
  type Source,
} from "./subscriptions.js"

/** `null` for an empty side. */
const Best = Schema.NullOr(Schema.Struct({ px: Dec, sz: Dec }))

const readBbo = frameReader(Schema.Struct({ time: Wire.Millis, bbo: Schema.Tuple(Best, Best) }))

const toSide = (best: typeof Best.Type): Wire.Book["levels"][0] => (best ? [{ price: best.px, size: best.sz }] : [])

/** A subscription need not open with a frame, so a quiet market's first book is read. */
export const makeTopsOfBook = (connection: Connection, follow: Follow): ((coin: string) => Source<Wire.Book>) => {
  const share = connection.sockets.share<Wire.Book, SubscribeError>({ kind: "latest" })
  return (coin) =>
    share(coin, ({ emit, forget }) => {
      const subscribed = Effect.unsafeMakeLatch()
      let hasFrame = false

      const onFrame: OnFrame = (frame) => {
        if (frame.channel === acknowledged) return void subscribed.unsafeOpen()
        const read = readBbo(frame)
        if (Either.isLeft(read)) return read.left
        const { time, bbo } = read.right
        hasFrame = true
        return void emit([{ coin, time, levels: [toSide(bbo[0]), toSide(bbo[1])] }])
      }

      const onCutOff = (): void => {
        subscribed.unsafeClose()
        hasFrame = false
        forget()
      }

      // If it fails, the subscription stays silent and is renewed, which reads again.
      const readFirst = Effect.gen(function* () {
        yield* Effect.zipRight(subscribed.await, Effect.sleep(briefMillis))
        const book = hasFrame ? null : yield* aheadOfReads(connection, readBook(connection.info, coin))
        if (book !== null && !hasFrame) emit([book])
      }).pipe(Effect.ignoreLogged, Effect.zipRight(Effect.never))

      return follow([{ type: "bbo", coin }], onFrame, onCutOff, () => readFirst)
    })
}
