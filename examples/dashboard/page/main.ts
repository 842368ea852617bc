/** The page. Each panel is an Effect on `Trader` and `Feed`, so a change of venue only changes the Layer. */
import { FetchHttpClient, Socket } from "@effect/platform"
import { Console, DateTime, Effect, type Layer, Stream } from "effect"
import { type Dango, type DangoError, Secret, Trader } from "effect-dango"
import { account, fills } from "./account.js"
import { book } from "./book.js"
import { chart } from "./chart.js"
import { connection, dropButton } from "./connection.js"
import { events, field, setChildren, setText } from "./dom.js"
import { showError } from "./notice.js"
import { cancelButtons, orderForm } from "./orders.js"
import { passkeyAccount } from "./passkey.js"
import { trades } from "./trades.js"
import { onDango, onHyperliquid } from "./venues.js"

interface Account {
  readonly address: string
  readonly keyName: string
  readonly layer: Layer.Layer<Trader.Trader, DangoError, Dango.Platform>
}

const panels = ({ address, keyName, layer }: Account, since: DateTime.Utc) =>
  Effect.gen(function* () {
    const trader = yield* Trader.Trader
    yield* Effect.all([setText("key", keyName), setText("address", address), setChildren("outcome", [])])
    yield* Effect.all(
      [
        ...[connection, chart, book, trades].map((panel) => panel(trader.provider)),
        ...[account, orderForm, cancelButtons].map((panel) => panel(trader)),
        fills(trader.provider, address, since),
        dropButton,
      ],
      { concurrency: "unbounded" },
    )
  }).pipe(Effect.provide(layer))

const page = Effect.gen(function* () {
  const since = yield* DateTime.now
  const key = yield* Secret.random("eip712")
  const hyperliquid = yield* onHyperliquid(key, "Throwaway key")
  let dango = yield* onDango(key, "Throwaway key")

  const switches = Stream.merge(
    events("venue", "change"),
    Stream.map(passkeyAccount, (account) => (dango = account)),
  )
  yield* Stream.concat(Stream.void, switches).pipe(
    Stream.flatMap(() => panels(field("venue", "venue") === "dango" ? dango : hyperliquid, since), { switch: true }),
    Stream.runDrain,
  )
})

page.pipe(
  Effect.provide([FetchHttpClient.layer, Socket.layerWebSocketConstructorGlobal]),
  Effect.tapError(showError("stopped")),
  Effect.catchAllCause(Console.error),
  Effect.runFork,
)
