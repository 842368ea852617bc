import { isArray, isObject, type Json } from "../codec/Json.js"

// Where events can stand, in the order in which they happen. The wrappers `failed`, `nested_failed`,
// `handled` and `reverted` hold what was undone, and a message's own JSON could imitate an event, so
// the walk follows only these keys.
const branches = [
  ["withhold", "authenticate", "msgs_and_backrun", "finalize", "cron_event", "committed", "msgs", "backrun"],
  ["ok", "event", "execute", "transfer", "instantiate", "migrate", "cron", "reply"],
  ["transfer_event", "bank_guest", "receive_guests", "guest_event", "contract_events", "sub_events"],
].flat()

const walk = (node: Json | undefined, found: Array<Json>): void => {
  if (isArray(node)) for (const item of node) walk(item, found)
  if (!isObject(node)) return
  for (const key of branches) {
    const child = node[key]
    if (key === "contract_events" && isArray(child)) for (const event of child) found.push(event)
    else if (key === "receive_guests" && isObject(child)) for (const guest of Object.values(child)) walk(guest, found)
    else walk(child, found)
  }
}

/** The contract events that really happened in a transaction's `events` or in a cron outcome, in order. */
export const committedEvents = (tree: Json): ReadonlyArray<Json> => {
  const found: Array<Json> = []
  walk(tree, found)
  return found
}

/** Whether a run got past authentication. That uses its nonce up, so the same bytes can never run again. */
export const usedItsNonce = ({ error, rawEvents }: { readonly error?: string; readonly rawEvents: Json }): boolean =>
  error === undefined ||
  (isObject(rawEvents) && isObject(rawEvents.authenticate) && "committed" in rawEvents.authenticate)
