/** Each shortcut that is there for speed, held equal to the plain way. */
import { createHash } from "node:crypto"
import { HttpClientRequest, HttpClient as PlatformClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import {
  Cause,
  Context,
  Deferred,
  Duration,
  Effect,
  Either,
  Exit,
  Fiber,
  FastCheck as fc,
  Layer,
  Schema,
  Tracer,
} from "effect"
import { HttpClient, Secret, Wallet } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { hashTypedData } from "viem"
import { privateKeyToAccount } from "viem/accounts"
import { canonicalDigest, canonicalJson } from "../../src/crypto/canonicalJson.js"
import { payloadTypedData, txTypedData } from "../../src/crypto/dangoDocuments.js"
import { makeTypedDataHasher } from "../../src/crypto/eip712.js"
import { timeoutFail } from "../../src/internal/timeout.js"
import { traced } from "../../src/internal/traced.js"
import { parseJson } from "../../src/schema/codec/parseJson.js"
import { SignableJson } from "../../src/schema/dango/wireMessage.js"
import { closed, serve } from "./loopback.js"

const seeded = { seed: 21, numRuns: 200 }
const text = fc.oneof(fc.string({ unit: "binary-ascii" }), fc.string({ unit: "binary" }))

describe("signing", () => {
  const plainly = (value) => {
    if (Array.isArray(value)) return `[${value.map(plainly)}]`
    if (typeof value !== "object" || value === null) return JSON.stringify(value)
    const keys = Object.keys(value).sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
    return `{${keys.map((key) => `${JSON.stringify(key)}:${plainly(value[key])}`)}}`
  }

  it("prints canonical JSON as a plain sort and JSON.stringify do, for few keys and for many", () =>
    fc.assert(
      fc.property(fc.dictionary(text, fc.oneof(text, fc.jsonValue()), { maxKeys: 30, size: "max" }), (value) => {
        expect(canonicalJson(value)).toBe(plainly(value))
      }),
      seeded,
    ))

  it.each([0, 16_378, 16_379, 16_380, 16_381, 16_382, 50_000])("hashes %i characters and a wide one", (length) => {
    const value = `${"a".repeat(length)}😀`
    expect(Buffer.from(canonicalDigest(value))).toEqual(createHash("sha256").update(`"${value}"`).digest())
  })

  it("hashes as viem does while one hasher goes between accounts and kinds of document", () => {
    const hash = makeTypedDataHasher()
    const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 })
    const tx = fc.record({
      sender: fc.constantFrom(`0x${"a".repeat(40)}`, `0x${"b".repeat(40)}`),
      gas_limit: u32,
      messages: fc.oneof(fc.array(text), fc.constant(Array(600).fill("many"))),
      data: fc.record({ user_index: u32, chain_id: text, nonce: u32, expiry: fc.constantFrom(undefined, "1.5") }),
    })
    const documents = fc.oneof(
      { arbitrary: tx.map(txTypedData), weight: 4 },
      text.map((message) => payloadTypedData({ message })),
    )
    fc.assert(
      fc.property(documents, (document) => {
        expect(`0x${Buffer.from(hash(document)).toString("hex")}`).toBe(hashTypedData(document))
      }),
      { ...seeded, numRuns: 60 },
    )
  })

  it.effect.each(["plain", "é", "😀"])("carries typed data with %s in it as UTF-8", (message) =>
    Effect.gen(function* () {
      const { standard } = yield* (yield* Secret.random("eip712")).signArbitrary({ message })
      const carried = Buffer.from(standard.signature.eip712.typed_data, "base64").toString()
      expect(JSON.parse(carried).message).toEqual({ message: `"${message}"` })
    }),
  )

  it.effect("keeps an account that changes its argument from changing later documents", () =>
    Effect.gen(function* () {
      const real = privateKeyToAccount(`0x${"1".repeat(64)}`)
      const signTypedData = (document) => real.signTypedData(document).finally(() => document.types.Message.pop())
      const secret = yield* Wallet.fromAccount({ address: real.address, signTypedData })
      const doc = { sender: real.address, gas_limit: 1, messages: [], data: { user_index: 0, chain_id: "a", nonce: 0 } }
      yield* secret.signTx(doc)
      expect(txTypedData(doc).types.Message).toHaveLength(4)
    }),
  )

  it("copies a message as printing and parsing it would", () => {
    const copy = Schema.decodeUnknownEither(SignableJson)
    const odd = [JSON.parse('{"a":{"__proto__":{"b":1}}}'), { gone: undefined, zero: [-0] }]
    fc.assert(
      fc.property(fc.oneof(fc.jsonValue(), fc.constantFrom(...odd)), (value) => {
        const copied = copy(value)
        fc.pre(Either.isRight(copied))
        expect(copied.right).toStrictEqual(JSON.parse(JSON.stringify(value)))
        if (typeof value === "object" && value !== null) expect(copied.right).not.toBe(value)
      }),
      seeded,
    )
  })
})

describe("limits on JSON", () => {
  it("finds a number that is one character too long wherever it stands", () => {
    const number = (length) => `-1.${"0".repeat(length - 6)}E+1`
    for (let offset = 0; offset < 300; offset++) {
      const reasons = [128, 129].map((length) => parseJson(" ".repeat(offset) + number(length)).left?.reason)
      expect(reasons).toEqual([undefined, "Limit"])
    }
  })

  it("adds arrays and objects up to one depth", () => {
    const mixed = (core) => `${'[{"a":'.repeat(128)}${core}${"}]".repeat(128)}`
    expect([mixed("1"), mixed("[]")].map((json) => parseJson(json).left?.reason)).toEqual([undefined, "Limit"])
  })
})

describe("a timeout on the system's clock", () => {
  const within = (duration) => timeoutFail(Duration.decode(duration), () => "late")

  it.live.each(["1 hour", "100 days", Number.POSITIVE_INFINITY])("of %s passes on what ends before it", (duration) =>
    Effect.gen(function* () {
      for (const exit of [Exit.succeed(1), Exit.fail("early"), Exit.die("broken")]) {
        expect(yield* Effect.exit(within(duration)(Effect.delay(exit, 5)))).toEqual(exit)
      }
    }),
  )

  it.live("stops the work before it fails, and before an interruption is through", () =>
    Effect.gen(function* () {
      const stops = []
      const started = yield* Deferred.make()
      const stop = Effect.zipRight(
        Effect.yieldNow(),
        Effect.sync(() => stops.push("work")),
      )
      const work = Effect.ensuring(Effect.zipRight(Deferred.succeed(started, true), Effect.never), stop)
      const caller = (duration) => within(duration)(work).pipe(Effect.ensuring(Effect.sync(() => stops.push("caller"))))
      const fiber = yield* Effect.fork(caller("1 hour"))
      yield* Deferred.await(started)
      expect(Exit.isInterrupted(yield* Fiber.interrupt(fiber))).toBe(true)
      expect(yield* Effect.flip(caller(1))).toBe("late")
      expect(stops).toEqual(["work", "caller", "work", "caller"])
    }),
  )

  it.scopedLive("cuts a request that is never answered", () =>
    Effect.gen(function* () {
      const { url, sockets } = yield* serve(() => undefined)
      const context = yield* Layer.build(Layer.provide(HttpClient.layer({ url, timeout: 50 }), NodeTransport.layer))
      const request = Context.get(context, HttpClient.HttpClient).request({ path: [], retry: false })
      expect(yield* Effect.flip(request)).toMatchObject({ _tag: "ServerError", reason: "Timeout" })
      yield* Effect.forEach([...sockets], closed)
    }),
  )
})

describe("requests", () => {
  it.scoped("keep their own query when their address is a known one", () =>
    Effect.gen(function* () {
      const { url, requests } = yield* serve((_, response) => response.end("1"))
      const context = yield* Layer.build(Layer.provide(HttpClient.layer({ url }), NodeTransport.layer))
      for (const params of [{ a: 1 }, undefined, { a: 2 }, undefined]) {
        yield* Context.get(context, HttpClient.HttpClient).request({ path: ["x"], params })
      }
      expect(requests).toEqual(["/x?a=1", "/x", "/x?a=2", "/x"])
    }),
  )

  it.scoped("pass through a wrapper of the transport", () =>
    Effect.gen(function* () {
      const { url } = yield* serve((request, response) => response.end(JSON.stringify(request.headers)))
      const marking = PlatformClient.mapRequest(HttpClientRequest.setHeader("x-desk", "7"))
      const wrapped = Layer.effect(PlatformClient.HttpClient, Effect.map(PlatformClient.HttpClient, marking))
      const client = HttpClient.layer({ url }).pipe(Layer.provide(wrapped), Layer.provide(NodeTransport.layer))
      const sent = yield* Context.get(yield* Layer.build(client), HttpClient.HttpClient).request({ path: [] })
      expect(Object.keys(sent)).toEqual(["host", "connection", "x-desk"])
    }),
  )
})

describe("spans", () => {
  it.effect("names the call in a failure's trace, even with no tracer", () =>
    Effect.gen(function* () {
      const cause = yield* Effect.flip(Effect.sandbox(traced("Info.example")(Effect.fail(new Error("no")))))
      expect(Cause.pretty(cause)).toContain("at Info.example")
    }),
  )

  it.scoped("gives a tracer the platform's span under the call's, and sends no tracing headers", () =>
    Effect.gen(function* () {
      const { url } = yield* serve((request, response) => response.end(JSON.stringify(request.headers)))
      const context = yield* Layer.build(Layer.provide(HttpClient.layer({ url }), NodeTransport.layer))
      const request = traced("call")(Context.get(context, HttpClient.HttpClient).request({ path: [] }))
      const native = yield* Effect.tracer
      const spans = []
      const span = (name, parent, ...rest) => {
        spans.push([name, parent.value?.name])
        return native.span(name, parent, ...rest)
      }
      for (const sent of [request, Effect.withTracer(request, Tracer.make({ span, context: (run) => run() }))]) {
        expect(Object.keys(yield* sent)).toEqual(["host", "connection"])
      }
      expect(spans).toEqual([
        ["call", undefined],
        ["http.client GET", "call"],
      ])
    }),
  )
})
