/**
 * We check the order, take a nonce, sign, and work out the transaction's hash. viem is handed the same typed
 * data ready-made but for the order's JSON, and only signs it. Its signature must equal our EIP-712 one.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { privateKeyToAccount } from "viem/accounts"
import * as Secret from "../../src/crypto/Secret.js"
import * as Dango from "../../src/Dango.js"
import { NativeSecret } from "../../src/node/index.js"
import * as Exchange from "../../src/services/Exchange.js"
import { Info } from "../../src/services/Info.js"
import { Signer } from "../../src/services/Signer.js"
import { expectEqual, type Group, interleave, speed, type Times } from "../measure.js"
import { connect } from "../servers.js"

const count = 200
// The native sides do more in a round, so that every side runs for about as long.
const nativeFactor = 6
const gasLimit = 1_000_000

const priceOf = (at: number): string => `${1900 + at}.250000`

const types = {
  Message: [
    { name: "sender", type: "address" },
    { name: "data", type: "Metadata" },
    { name: "gas_limit", type: "uint32" },
    { name: "messages", type: "string[]" },
  ],
  Metadata: [
    { name: "user_index", type: "uint32" },
    { name: "chain_id", type: "string" },
    { name: "nonce", type: "uint32" },
    { name: "expiry", type: "string" },
  ],
} as const

export const sign: Group = Effect.fnUntraced(function* ({ servers: { sandboxUrl: url, key, address }, rounds }) {
  const clientOf = <E>(secret: Effect.Effect<Secret.Secret, E>) =>
    connect(Dango.layer({ url, secret, address, nonce: 0 }))

  const signOne = (exchange: Exchange.Service, at: number) =>
    Effect.flatMap(
      exchange.prepare.submitLimitOrder({ pairId: "perp/ethusd", size: "0.5", limitPrice: priceOf(at) }),
      (message) => exchange.sign([message], { gasLimit }),
    )

  const ours = <E>(secret: Effect.Effect<Secret.Secret, E>, factor = 1) =>
    Effect.map(clientOf(secret), (client) =>
      Effect.gen(function* () {
        for (let at = 0; at < count * factor; at++) yield* signOne(Context.get(client, Exchange.Exchange), at)
      }),
    )

  const reference = yield* clientOf(Secret.eip712(key))
  const { userIndex, chainId } = Context.get(reference, Signer)
  const { perps } = (yield* Context.get(reference, Info).appConfig).addresses
  const sender = `0x${address.slice(2)}` as const
  const account = privateKeyToAccount(`0x${key}`)

  // Each of our transactions draws an expiry of its own. viem is given the first.
  const { tx: first } = yield* signOne(Context.get(reference, Exchange.Exchange), 0)
  const expiry = first.data?.expiry ?? ""

  const signWithViem = (at: number): Promise<string> => {
    const kind = { limit: { limit_price: priceOf(at), time_in_force: "GTC" } }
    const order = { kind, pair_id: "perp/ethusd", reduce_only: false, size: "0.500000" }
    const message = JSON.stringify({ execute: { contract: perps, funds: {}, msg: { trade: { submit_order: order } } } })
    const data = { user_index: userIndex, chain_id: chainId, nonce: at, expiry }
    return account.signTypedData({
      domain: { name: "dango", chainId: 1, verifyingContract: sender },
      types,
      primaryType: "Message",
      message: { sender, data, gas_limit: gasLimit, messages: [message] },
    })
  }

  const viems = Buffer.from((yield* Effect.promise(() => signWithViem(0))).slice(2), "hex").toString("base64")
  expectEqual("viem's signature is ours", JSON.stringify(first.credential).includes(viems), true)

  const times = yield* interleave(rounds(21), {
    viem: Effect.promise(async () => {
      for (let at = 0; at < count; at++) await signWithViem(at)
    }),
    secp256k1: yield* ours(Secret.secp256k1(key)),
    eip712: yield* ours(Secret.eip712(key)),
    nativeSecp256k1: yield* ours(NativeSecret.secp256k1(key), nativeFactor),
    nativeEip712: yield* ours(NativeSecret.eip712(key), nativeFactor),
  })
  const peer = times("viem")
  const scaled = (native: Times): Times => native.map((time) => time / nativeFactor)
  return [
    speed("Secret.secp256k1", { side: times("secp256k1"), peer, count }, 0.9),
    speed("Secret.eip712", { side: times("eip712"), peer, count }, 0.9),
    speed("NativeSecret.secp256k1", { side: scaled(times("nativeSecp256k1")), peer, count }, 6),
    speed("NativeSecret.eip712", { side: scaled(times("nativeEip712")), peer, count }, 6),
  ]
})
