import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Secret from "../../src/crypto/Secret.js"
import * as Dango from "../../src/Dango.js"
import type { Sent } from "../../src/schema/dango/Outcome.js"
import * as Exchange from "../../src/services/Exchange.js"
import { Info } from "../../src/services/Info.js"
import type { Group, Row } from "../measure.js"
import { connect } from "../servers.js"

/** An order that finds no match and does not rest, so that any number of them can be sent. */
export const sendOrder = (
  exchange: Exchange.Service,
  idempotencyKey?: string,
): Effect.Effect<Sent, Exchange.SendError> =>
  exchange.submitLimitOrder(
    { pairId: "perp/ethusd", size: "0.01", limitPrice: "1950", timeInForce: "IOC" },
    { gasLimit: 2_000_000, idempotencyKey },
  )

const one = (work: string, count: number, detail: string): Row => ({
  work,
  result: String(count),
  detail,
  target: { text: "1", holds: count === 1 },
})

export const requests: Group = Effect.fnUntraced(function* ({ servers }) {
  const { sandboxUrl: url, key, address } = servers
  const counted = Effect.fnUntraced(function* (work: Effect.Effect<unknown, unknown>) {
    const before = yield* servers.requests
    yield* work
    return (yield* servers.requests) - before
  })

  const fiftyReads = Effect.fnUntraced(function* (coalesce: boolean) {
    const info = Context.get(yield* connect(Dango.layerPublic({ url, coalesce })), Info)
    yield* info.appConfig
    const users = Array.from({ length: 49 }, (_, at) => `0x${String(at).padStart(40, "0")}`)
    return yield* counted(Effect.forEach([address, ...users], info.userState, { concurrency: "unbounded" }))
  })

  const client = yield* connect(Dango.layer({ url, secret: Secret.secp256k1(key) }))
  const exchange = Context.get(client, Exchange.Exchange)
  const order = Effect.suspend(() => sendOrder(exchange))
  yield* order
  const warm = yield* counted(order)
  const hundred = yield* counted(Effect.repeatN(order, 99))

  return [
    one("50 concurrent contract reads", yield* fiftyReads(true), `${yield* fiftyReads(false)} with coalesce: false`),
    one("An order with a gasLimit, once warm", warm, `${hundred} for the next 100, with reads of the nonce window`),
  ]
})
