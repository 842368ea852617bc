import { Effect, Stream } from "effect"
import { Feed } from "effect-dango"
import { pressed, setText } from "./dom.js"
import * as Host from "./host.js"

/** The socket's state. */
export const connection = (provider: string) =>
  Feed.connectionState(provider).pipe(
    Stream.map(({ _tag }) => _tag),
    Stream.changes,
    Stream.runForEach((state) => setText("connection", state, state.toLowerCase())),
  )

/** Has the server break the socket. */
export const dropButton = pressed("drop").pipe(Effect.zipRight(Host.dropSockets), Effect.forever)
