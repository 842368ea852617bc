/**
 * Each side is given the same limit orders, checks them, takes a nonce and signs. nktkas is handed the asset's number,
 * and has viem's key. Its transport is a stub where only signing is timed, and otherwise reaches the same server.
 */
import { ExchangeClient, HttpTransport, type IRequestTransport } from "@nktkas/hyperliquid"
import { signL1Action } from "@nktkas/hyperliquid/signing"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { privateKeyToAccount } from "viem/accounts"
import * as Secret from "../../src/crypto/Secret.js"
import { NativeSecret } from "../../src/node/index.js"
import { Hyperliquid } from "../../src/venues/hyperliquid/index.js"
import { expectEqual, type Group, interleave, speed } from "../measure.js"
import { coin, replyMillis, restingReply } from "../server/hyperliquid.js"
import { connect } from "../servers.js"

const count = 200
// The native side does more in a round, so that every side runs for about as long.
const nativeFactor = 5
const atOnce = 20

const orderAt = (at: number): Hyperliquid.NewOrder => ({
  symbol: coin,
  side: "BUY",
  size: "0.01",
  price: `${90_000 + at}`,
})

const placeWith = (client: ExchangeClient, at: number): Promise<unknown> =>
  client.order({
    orders: [{ a: 0, b: true, p: `${90_000 + at}`, s: "0.01", r: false, t: { limit: { tif: "Gtc" } } }],
    grouping: "na",
  })

export const hyperliquid: Group = Effect.fnUntraced(function* ({ servers: { cannedUrl, key }, rounds }) {
  const wallet = privateKeyToAccount(`0x${key}`)
  const url = `${cannedUrl}/hyperliquid`
  const clientOf = <E>(secret: Effect.Effect<Secret.Secret, E>) =>
    Effect.map(
      connect(Hyperliquid.layer({ url, network: "testnet", secret, rateLimit: false })),
      Context.get(Hyperliquid.Hyperliquid),
    )
  const [ours, native] = [yield* clientOf(Secret.eip712(key)), yield* clientOf(NativeSecret.eip712(key))]

  const { action, nonce, expiresAfter = 0, signature } = yield* ours.signOrder(orderAt(0))
  const theirs = yield* Effect.promise(() =>
    signL1Action({ wallet, action: JSON.parse(JSON.stringify(action)), nonce, expiresAfter, isTestnet: true }),
  )
  expectEqual("nktkas's signature is ours", theirs.r + theirs.s, signature.r + signature.s)

  const signAll = (client: Hyperliquid.Service, orders: number) =>
    Effect.gen(function* () {
      for (let at = 0; at < orders; at++) JSON.stringify(yield* client.signOrder(orderAt(at)))
    })
  const answer = restingReply(1)
  const stub: IRequestTransport = {
    isTestnet: true,
    request: async (_, body) => {
      JSON.stringify(body)
      return JSON.parse(answer)
    },
  }
  const offline = new ExchangeClient({ wallet, transport: stub })
  const signing = yield* interleave(rounds(21), {
    nktkas: Effect.promise(async () => {
      for (let at = 0; at < count; at++) await placeWith(offline, at)
    }),
    ours: signAll(ours, count),
    native: signAll(native, count * nativeFactor),
  })

  const online = new ExchangeClient({
    wallet,
    transport: new HttpTransport({ apiUrl: url, rpcUrl: url, isTestnet: true }),
  })
  const places = Array.from({ length: atOnce }, (_, at) => at)
  const sending = yield* interleave(
    rounds(5),
    {
      nktkas: Effect.promise(() => Promise.all(places.map((at) => placeWith(online, at)))),
      ours: Effect.forEach(places, (at) => ours.placeOrder(orderAt(at)), { concurrency: "unbounded" }),
    },
    { isWaiting: true },
  )

  const peer = signing("nktkas")
  const scaled = signing("native").map((time) => time / nativeFactor)
  const burst = { side: sending("ours"), peer: sending("nktkas"), count: atOnce }
  return [
    speed("Signed body out, Secret.eip712", { side: signing("ours"), peer, count }, 1),
    speed("Signed body out, NativeSecret.eip712", { side: scaled, peer, count }, 4),
    speed(`${atOnce} orders at once, ${replyMillis} ms a reply`, burst, 5),
  ]
})
