/** Calls to the example's own server, which stands in for a faucet and for a bad network. */
import { HttpClient, HttpClientRequest, HttpClientResponse } from "@effect/platform"
import { Effect } from "effect"
import { Account, type DangoKey, Urls } from "../shared.js"

const send = (request: HttpClientRequest.HttpClientRequest) =>
  Effect.flatMap(HttpClient.execute(request), HttpClientResponse.filterStatusOk)

export const urls = Effect.flatMap(send(HttpClientRequest.get("/urls")), HttpClientResponse.schemaBodyJson(Urls))

/** Opens a funded account, and gives its address. Only the public half of a key leaves the page. */
export const openAccount = (venue: keyof typeof Urls.Type, owner: typeof DangoKey.Type | typeof Account.Type) =>
  Effect.flatMap(
    send(HttpClientRequest.bodyUnsafeJson(HttpClientRequest.post(`/${venue}/accounts`), owner)),
    HttpClientResponse.schemaBodyJson(Account),
  )

export const dropSockets = send(HttpClientRequest.post("/drop-sockets"))
