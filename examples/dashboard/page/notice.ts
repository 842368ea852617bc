import type { Effect } from "effect"
import { html, setChildren } from "./dom.js"

/** What the SDK's errors have in common. */
interface Failure {
  readonly _tag: string
  readonly message: string
  readonly reason?: unknown
}

export const showNotice = (id: string, title: string, text: string, tone = ""): Effect.Effect<void> =>
  setChildren(id, [html("strong", title, tone), html("span", text)])

/** Shows an error under its tag, with its `reason` where that is a code to branch on. */
export const showError =
  (id: string) =>
  ({ _tag, reason, message }: Failure): Effect.Effect<void> =>
    showNotice(id, _tag === "InvalidInput" || reason === undefined ? _tag : `${_tag} · ${reason}`, message, "down")
