/**
 * One venue's time on the screen. A panel is loading, live or failed, and holds data only while it is live. What fails
 * says so and tries again by itself, while the rest of the page goes on.
 */
import { Effect, Schedule, type Scope, Stream } from "effect"
import { Feed } from "effect-dango"
import type { Venue } from "../shared.js"
import { field, find, onPress, setChildren, setDisabled, setText } from "./dom.js"
import * as Format from "./format.js"
import { explain, showNotice } from "./notices.js"
import type { Failure } from "./venues.js"

const panels = ["market", "book", "trades", "position", "orders", "fills", "account"] as const
type Panel = (typeof panels)[number]

export interface View {
  readonly venue: Venue
  /** Draws only while this venue is the chosen one, so nothing that comes late lands on the other's screen. */
  readonly draw: <R>(drawing: Effect.Effect<unknown, never, R>) => Effect.Effect<unknown, never, R>
  /** Keeps a panel drawn from a stream of its whole state. */
  readonly follow: <A, R>(
    panel: Panel,
    states: Stream.Stream<A, Failure, R>,
    draw: (state: A) => Effect.Effect<unknown>,
  ) => Effect.Effect<void, never, R>
  readonly onPress: <R>(
    id: string,
    handle: (button: HTMLButtonElement) => Effect.Effect<unknown, never, R>,
  ) => Effect.Effect<void, never, R | Scope.Scope>
  /** Tries until the venue is connected, and shows meanwhile why it is not. */
  readonly connect: <A, R>(connecting: Effect.Effect<A, Failure, R>) => Effect.Effect<A, never, R>
  /** Keeps the socket's state in the header. */
  readonly followSocket: Effect.Effect<void>
}

/** How soon the page tries again, without end. It is slow enough to watch. */
export const tryAgain = Schedule.spaced("2 seconds")

const labels = { loading: "Loading…", live: "", failed: "Unavailable" }

const setState = (panel: Panel, state: keyof typeof labels): Effect.Effect<void> =>
  Effect.sync(() => {
    const section = find(`${panel}-panel`, HTMLElement)
    if (section.dataset.state === state) return
    section.dataset.state = state
    section.querySelector(".state")?.replaceChildren(labels[state])
    if (state === "live") return
    for (const part of section.querySelectorAll("[data-live]")) {
      part.textContent = part.matches("tbody, svg") ? "" : "–"
      part.removeAttribute("class")
    }
  })

const setEveryState = (state: keyof typeof labels) => Effect.forEach(panels, (panel) => setState(panel, state))

/** Clears the screen of the venue before. */
export const openView = Effect.fnUntraced(function* (venue: Venue): Effect.fn.Return<View> {
  const failures = new Map<Panel | "connection", Failure>()
  let socket = "Loading"

  const draw: View["draw"] = (drawing) => Effect.when(drawing, () => field("venue", "venue").value === venue)

  const showStatus = Effect.suspend(() => {
    const [failure] = failures.values()
    const status = failure === undefined ? socket : "Unavailable"
    const problem = failure ? explain(failure) : status === "Reconnecting" && "These figures may be out of date."
    const title = `${Format.venues[venue]} is ${status.toLowerCase()}`
    document.body.dataset.socket = socket
    return Effect.all([
      // Screen readers announce each write, so the same word is not written twice.
      Effect.when(
        setText("connection", status, status.toLowerCase()),
        () => find("connection", HTMLElement).textContent !== status,
      ),
      problem
        ? showNotice("problem", { title, text: `${problem} Trying again…`, tone: "down" })
        : setChildren("problem", []),
    ])
  }).pipe(draw)

  /** Shows each failure of a part, and tries it again. */
  const persist = <A, R>(part: Panel | "connection", attempt: Effect.Effect<A, Failure, R>) =>
    attempt.pipe(
      Effect.tapError((failure) => {
        failures.set(part, failure)
        return Effect.all([
          showStatus,
          draw(part === "connection" ? setEveryState("failed") : setState(part, "failed")),
        ])
      }),
      Effect.retry(tryAgain),
      Effect.orDie,
    )

  const recovered = (part: Panel | "connection") => Effect.when(showStatus, () => failures.delete(part))

  yield* draw(
    Effect.all([
      setEveryState("loading"),
      setText("key", "–"),
      setText("address", ""),
      setDisabled("submit", true),
      setDisabled("switch-key", true),
      Effect.sync(() => find("switch-key", HTMLElement).toggleAttribute("hidden", true)),
      showStatus,
    ]),
  )

  return {
    venue,
    draw,
    follow: (panel, states, drawState) =>
      persist(
        panel,
        Stream.runForEach(states, (state) =>
          draw(Effect.all([setState(panel, "live"), drawState(state), recovered(panel)])),
        ),
      ),
    onPress: (id, handle) => onPress(id, (button) => draw(Effect.suspend(() => handle(button)))),
    connect: (connecting) =>
      Effect.tap(
        persist("connection", connecting),
        Effect.all([draw(setEveryState("loading")), recovered("connection")]),
      ),
    followSocket: Stream.runForEach(Feed.connectionState(venue), ({ _tag }) => {
      socket = _tag === "Idle" ? "Connecting" : _tag
      return showStatus
    }).pipe(Effect.orDie),
  }
})
