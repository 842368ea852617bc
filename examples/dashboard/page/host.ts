/** Calls to the example's own server, which stands in for a faucet and for a bad network. */
import { HttpClient, HttpClientRequest, HttpClientResponse } from "@effect/platform"
import { Effect } from "effect"
import type { Secret } from "effect-dango"
import { type Funding, type NewAccount, NodeAddress } from "../shared.js"

const send = (request: HttpClientRequest.HttpClientRequest) =>
  Effect.flatMap(HttpClient.execute(request), HttpClientResponse.filterStatusOk)

const post = (path: string, body?: typeof NewAccount.Type | typeof Funding.Type) =>
  Effect.asVoid(send(HttpClientRequest.bodyUnsafeJson(HttpClientRequest.post(path), body ?? {})))

export const nodeAddress = Effect.flatMap(
  send(HttpClientRequest.get("/node")),
  HttpClientResponse.schemaBodyJson(NodeAddress),
)

/** Makes a funded account for a key. Only its public half leaves the page. */
export const createAccount = ({ key, keyHash }: Secret.Secret) => post("/accounts", { key, keyHash })

/** Activates an account that the page has registered, and gives it margin. */
export const fund = ({ address }: typeof Funding.Type) => post("/fund", { address })

export const dropSockets = post("/drop-sockets")
