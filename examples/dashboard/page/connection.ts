import { Effect, Stream } from "effect"
import { WsSession } from "effect-dango"
import { pressed, setText } from "./dom.js"
import * as Host from "./host.js"

const state = Effect.flatMap(WsSession.WsSession, ({ states }) =>
  Stream.runForEach(states, ({ _tag }) => setText("connection", _tag, _tag.toLowerCase())),
)

const dropButton = pressed("drop").pipe(Effect.zipRight(Host.dropSockets), Effect.forever)

/** The socket's state, and a button that has the server break it. */
export const connection = Effect.all([state, dropButton], { concurrency: "unbounded" })
