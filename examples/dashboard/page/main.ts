/** The page. Each panel is an Effect that draws a stream for as long as it runs. */
import { FetchHttpClient, Socket } from "@effect/platform"
import { Console, Effect, Layer, Schedule } from "effect"
import { Dango, Info, Secret } from "effect-dango"
import { account } from "./account.js"
import { book } from "./book.js"
import { chart } from "./chart.js"
import { connection } from "./connection.js"
import * as Host from "./host.js"
import { showError } from "./notice.js"
import { orderForm } from "./orderForm.js"
import { passkeyAccount } from "./passkey.js"
import { ticker } from "./ticker.js"
import { trades } from "./trades.js"

const together = { concurrency: "unbounded", discard: true } as const

const tradeWith = Effect.fnUntraced(function* (keyName: string) {
  // The height is read before the form opens, so that no fill can come before the feed's start.
  const { lastFinalizedBlock } = yield* (yield* Info.Info).queryStatus
  yield* Effect.all([account(keyName, lastFinalizedBlock.height), orderForm], together)
  return yield* Effect.never
})

// The same panels run twice: first on the client's own account, then on the passkey's, over the same socket.
const trading = Effect.gen(function* () {
  const passkey = yield* Effect.raceFirst(passkeyAccount, tradeWith("Throwaway key"))
  yield* Effect.provide(tradeWith("Passkey"), Dango.layerAccount(passkey))
})

const layerClient = Layer.unwrapEffect(
  Effect.map(Host.nodeAddress, ({ url }) =>
    Dango.layer({
      url,
      secret: Effect.tap(Secret.random(), Host.createAccount),
      // The default is back in 150 ms, which is too quick to watch.
      retry: { reconnects: Schedule.spaced("2 seconds") },
    }),
  ),
)

Effect.all([connection, ticker, chart, book, trades, trading], together).pipe(
  Effect.provide(layerClient),
  Effect.provide([FetchHttpClient.layer, Socket.layerWebSocketConstructorGlobal]),
  Effect.tapError(showError("stopped")),
  Effect.catchAllCause(Console.error),
  Effect.runFork,
)
