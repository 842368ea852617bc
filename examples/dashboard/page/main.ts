/** The page. Each panel is an Effect on `Trader` and `Feed`, so a change of venue only changes the Layer. */
import { FetchHttpClient, Socket } from "@effect/platform"
import { Cause, Console, Effect, FiberHandle, Layer, Schedule, Schema } from "effect"
import { type Dango, RetryPolicy } from "effect-dango"
import { Venue } from "../shared.js"
import { fillsPanel, keyPanel, marginPanel, positionPanel } from "./account.js"
import { Actions } from "./actions.js"
import { keyboard } from "./amount.js"
import { chartPanel } from "./chart.js"
import { field, find, on, onPress, setDisabled } from "./dom.js"
import { bookPanel, tradesPanel } from "./market.js"
import { failureNotice, showNotice } from "./notices.js"
import { orderForm, ordersPanel } from "./orders.js"
import * as Saved from "./saved.js"
import { Connections, dropSockets } from "./venues.js"
import { openView, tryAgain } from "./view.js"

/** A bot waits out an outage in silence. Here a read soon fails, so that its panel can say so before it tries again. */
const retryPolicy = RetryPolicy.layer({
  reads: Schedule.intersect(Schedule.spaced("250 millis"), Schedule.recurs(2)),
  outages: Schedule.stop,
  reconnects: tryAgain,
})

const showDefect = (cause: Cause.Cause<unknown>): Effect.Effect<void> =>
  Cause.isInterruptedOnly(cause)
    ? Effect.void
    : Effect.zipRight(
        Console.error(Cause.pretty(cause)),
        showNotice("problem", {
          title: "The page has stopped",
          text: "Reload it. The console says why.",
          tone: "down",
        }),
      )

const isVenue = Schema.is(Venue)
const chosenVenue = Effect.suspend(() => Effect.orDie(Schema.decodeUnknown(Venue)(field("venue", "venue").value)))

const panels = [chartPanel, bookPanel, tradesPanel, marginPanel, positionPanel, fillsPanel, ordersPanel, orderForm]

const showVenue = Effect.fnUntraced(function* (venue: Venue, reconnect: Effect.Effect<void>) {
  const view = yield* openView(venue)
  const services = yield* view.connect((yield* Connections).connect(venue))
  const parts = [view.followSocket, keyPanel(view, reconnect), ...panels.map((panel) => panel(view))]
  yield* Effect.provide(Effect.all(parts, { concurrency: "unbounded" }), services)
}, Effect.scoped)

const page = Effect.gen(function* () {
  const [connections, actions] = [yield* Connections, yield* Actions]
  const run = yield* FiberHandle.makeRuntime<Actions | Connections | Dango.Platform>()

  /** Takes the place of the venue that was on the screen. */
  const showChosen: Effect.Effect<void> = Effect.map(chosenVenue, (venue) => {
    const reconnect = Effect.zipRight(connections.disconnect(venue), showChosen)
    run(Effect.catchAllCause(showVenue(venue, reconnect), showDefect))
  })

  // A tab keeps its own venue in its history, and a new tab opens on the one that was chosen last.
  const { venue: last } = yield* Saved.load
  field("venue", "venue").value = isVenue(history.state) ? history.state : last
  const choose = Effect.gen(function* () {
    const venue = yield* chosenVenue
    history.replaceState(venue, "")
    yield* showChosen
    yield* Effect.ignoreLogged(Saved.update({ venue }))
  })
  yield* on("venue", "change", () => choose)
  yield* choose

  for (const input of document.querySelectorAll(".field input")) input.setAttribute("inputmode", keyboard)
  yield* onPress("drop", () =>
    Effect.catchAll(dropSockets, (failure) =>
      Effect.flatMap(chosenVenue, (venue) => actions.notify(venue, failureNotice("Socket not dropped", failure))),
    ),
  )
  yield* setDisabled("drop", false)
})

/** A saved key that cannot be read is thrown away only if the user says so. */
const offerNewAccount = Effect.fnUntraced(function* (failure: Saved.StorageError) {
  yield* showNotice("problem", failureNotice("No account", failure))
  find("start-over", HTMLElement).hidden = failure.reason !== "Unreadable"
  yield* onPress("start-over", () => Effect.ignoreLogged(Effect.andThen(Saved.forget, () => location.reload())))
})

const platform = Layer.mergeAll(FetchHttpClient.layer, Socket.layerWebSocketConstructorGlobal, retryPolicy)

page.pipe(
  Effect.catchTag("StorageError", offerNewAccount),
  Effect.zipRight(Effect.never),
  Effect.scoped,
  Effect.provide([Connections.Default, Actions.Default, platform]),
  Effect.catchAllCause(showDefect),
  Effect.runFork,
)
