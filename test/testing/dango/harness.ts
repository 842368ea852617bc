import { createHash } from "node:crypto"
import { HttpClient, HttpClientRequest, Socket } from "@effect/platform"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { Effect, Mailbox } from "effect"
import * as Sandbox from "../../../src/testing/Sandbox.js"

export const perps = "0x90bc84df68d1aa59a857e04ed529e9a26edbea4f"
export const factory = "0x18d28bafcdf9d4574f920ea004dea2d13ec16f6b"
export const gateway = "0xc51e2cbe9636a90c86463ac3eb18fbee92b700d1"
export const usdc = "bridge/usdc"
export const eth = "perp/ethusd"

export const sha256 = (data) => createHash("sha256").update(data).digest()
export const base64 = (bytes) => Buffer.from(bytes).toString("base64")

// Enough for the ASCII, non-numeric keys that these tests sign.
const sorted = (json) =>
  JSON.stringify(json, (_, value) =>
    value?.constructor === Object
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value,
  )

export const keyPair = (name) => {
  const secret = sha256(name)
  const point = secp256k1.getPublicKey(secret)
  return {
    key: { secp256k1: base64(point) },
    keyHash: sha256(point).toString("hex").toUpperCase(),
    sign: (json) => base64(secp256k1.sign(Buffer.from(sorted(json)), secret)),
  }
}

/** Runs a test body, which gets the controls, on a fresh sandbox. */
export const onSandbox = (options, body) => () =>
  Effect.flatMap(Sandbox.Sandbox, Effect.fnUntraced(body)).pipe(Effect.scoped, Effect.provide(Sandbox.layer(options)))

const target = (path) => (path.startsWith("/") ? Sandbox.url + path : path)

const send = Effect.fnUntraced(function* (request) {
  const response = yield* HttpClient.execute(request)
  const text = yield* response.text
  const isJson = response.headers["content-type"]?.includes("json")
  return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text }
})

export const get = (path) => send(HttpClientRequest.get(target(path)))

export const post = (path, body) =>
  HttpClientRequest.post(target(path)).pipe(
    HttpClientRequest.bodyText(typeof body === "string" ? body : JSON.stringify(body), "application/json"),
    send,
  )

export const graphql = (query, variables?) => Effect.map(post("/graphql", { query, variables }), ({ body }) => body)

/** The value of a query's only field, or its first error's message as the failure. */
export const field = (query, variables?) =>
  Effect.flatMap(graphql(query, variables), ({ data, errors }) =>
    errors ? Effect.fail(errors[0].message) : Effect.succeed(Object.values(data)[0]),
  )

export const queryApp = (request) => field("query ($request: String!) { queryApp(request: $request) }", { request })
export const smart = (contract, msg) => Effect.map(queryApp({ wasm_smart: { contract, msg } }), (x) => x.wasm_smart)
export const simulate = (tx) => field("query ($tx: String!) { simulate(tx: $tx) }", { tx })
export const broadcast = (tx) => field("mutation ($tx: String!) { broadcastTxSync(tx: $tx) }", { tx })

export const balanceOf = (address) =>
  Effect.map(queryApp({ balance: { address, denom: usdc } }), ({ balance }) => balance.amount)

/** The mempool's refusal, or `undefined`. */
export const refusalOf = (tx) => Effect.map(broadcast(tx), ({ check_tx }) => check_tx.result.Err?.error)

/** On an instant chain: the refusal of the mempool or the block, or `undefined`. */
export const run = Effect.fnUntraced(function* (tx) {
  return (yield* refusalOf(tx)) ?? (yield* (yield* Sandbox.Sandbox).ledger).transactions.at(-1).error
})

export const execute = (contract, msg, funds = {}) => ({ execute: { contract, msg, funds } })
const order = (size, kind) =>
  execute(perps, { trade: { submit_order: { pair_id: eth, size, kind, reduce_only: false } } })
export const market = (size) => order(size, { market: { max_slippage: "0.05" } })
export const limit = (size, limit_price, more = {}) => order(size, { limit: { limit_price, ...more } })
export const cancelAll = execute(perps, { trade: { cancel_order: "all" } })

/** An account that signs with a key of its own. */
export const signerAt = (keys, { address, userIndex }, chainId = "sandbox-1") => {
  let next = 0
  const build = (msgs, { nonce = next++, gas = 2_000_000, ...more } = {}, credentialOf) => {
    const data = { user_index: userIndex, chain_id: chainId, nonce, ...more }
    const credential = credentialOf({ sender: address, gas_limit: gas, messages: msgs, data })
    return { sender: address, gas_limit: gas, msgs, data, credential }
  }
  const standard = (doc) => ({ key_hash: keys.keyHash, signature: { secp256k1: keys.sign(doc) } })
  return {
    ...keys,
    address,
    userIndex,
    tx: (msgs, options?) => build(msgs, options, (doc) => ({ standard: standard(doc) })),
    session: (name, grant = {}) => {
      const session = keyPair(name)
      const info = { chain_id: chainId, session_key: session.key.secp256k1, expire_at: "3600", ...grant }
      return (msgs, options) =>
        build(msgs, options, (doc) => ({
          session: { session_info: info, session_signature: session.sign(doc), authorization: standard(info) },
        }))
    },
  }
}

export const trader = Effect.fnUntraced(function* (name, funds = { margin: "100000" }) {
  const sandbox = yield* Sandbox.Sandbox
  const keys = keyPair(name)
  return signerAt(keys, yield* sandbox.createAccount({ ...keys, ...funds }), sandbox.chainId)
})

/** Opens a socket. `next` gives its events in order: `"open"`, parsed frames, and `{ closed, reason }`. */
export const openSocket = Effect.fnUntraced(function* (path, protocol?) {
  const connect = yield* Socket.WebSocketConstructor
  const inbox = yield* Mailbox.make()
  const socket = connect(target(path).replace("http", "ws"), protocol)
  socket.addEventListener("open", () => inbox.unsafeOffer("open"))
  socket.addEventListener("error", () => {})
  socket.addEventListener("message", ({ data }) => inbox.unsafeOffer(JSON.parse(data)))
  socket.addEventListener("close", ({ code, reason }) => inbox.unsafeOffer({ closed: code, reason }))
  yield* Effect.addFinalizer(() => Effect.sync(() => socket.close()))
  const say = (frame) => Effect.sync(() => socket.send(typeof frame === "string" ? frame : JSON.stringify(frame)))
  /** Everything that arrives before the answer to a ping. */
  const drain = Effect.gen(function* () {
    yield* say(protocol ? { type: "ping" } : { method: "ping" })
    const frames = []
    for (;;) {
      const frame = yield* inbox.take
      if (frame.type === "pong" || frame.channel === "pong") return frames
      frames.push(frame)
    }
  })
  return { socket, say, next: inbox.take, drain, waiting: Effect.map(inbox.clear, (frames) => [...frames]) }
})
