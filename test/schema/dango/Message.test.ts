import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, Either } from "effect"
import { checkInput } from "../../../src/schema/codec/input.js"
import * as Message from "../../../src/schema/dango/Message.js"
import { WireMessages } from "../../../src/schema/dango/wireMessage.js"

const check = checkInput(WireMessages, "messages")
const spell = (message) => Either.getOrThrowWith(check([message]), (error) => error)[0]
const address = `0x${"ab".repeat(20)}`
const shouted = `0x${"AB".repeat(20)}`
const hash = "CD".repeat(32)
const executing = (msg) => Message.execute({ contract: address, msg })
const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth))

it.each([
  [
    Message.execute({ contract: shouted, msg: { camelCase: null, snake_case: [1] }, funds: { "bridge/usdc": 5n } }),
    { execute: { contract: address, msg: { camelCase: null, snake_case: [1] }, funds: { "bridge/usdc": "5" } } },
  ],
  [{ execute: { contract: address, msg: "pause" } }, { execute: { contract: address, msg: "pause", funds: {} } }],
  [Message.transfer({ [shouted]: { dango: 1n } }), { transfer: { [address]: { dango: "1" } } }],
  [Message.upload(Uint8Array.of(0, 97, 115, 109)), { upload: { code: "AGFzbQ==" } }],
  [
    Message.instantiate({ codeHash: hash.toLowerCase(), msg: {}, salt: "é" }),
    { instantiate: { code_hash: hash, msg: {}, salt: "w6k=", funds: {} } },
  ],
  [
    Message.instantiate({ codeHash: hash, msg: {}, salt: Uint8Array.of(1), label: "vault", admin: shouted }),
    { instantiate: { code_hash: hash, msg: {}, salt: "AQ==", label: "vault", admin: address, funds: {} } },
  ],
  [
    Message.migrate({ contract: address, newCodeHash: hash, msg: null }),
    { migrate: { contract: address, new_code_hash: hash, msg: null } },
  ],
  [{ configure: { new_cfg: null, new_app_cfg: { a: 1 } } }, { configure: { new_app_cfg: { a: 1 } } }],
])("spells message %# as the chain prints it", (message, wire) => {
  expect(spell(message)).toStrictEqual(wire)
})

it.each([
  [{}, "0"],
  [{ ...executing({}), upload: { code: "" } }, "0"],
  [{ execute: { contract: address, msg: {}, fund: {} } }, "0.execute.fund"],
  [{ execute: { contract: address } }, "0.execute.msg"],
  [executing({ prices: [1, 1.5] }), "0.execute.msg.prices.1"],
  [executing({ id: 2 ** 53 }), "0.execute.msg.id"],
  [executing({ note: "\ud800" }), "0.execute.msg.note"],
  [executing({ "\ud800": 1 }), "0.execute.msg"],
  ...[1n, new Date(0), new Map(), BigDecimal.make(1n, 0), [undefined], Number.NaN, nested(256)].map((value) => [
    executing({ value }),
    "0.execute.msg",
  ]),
  [Message.transfer({ [address]: { dango: -1n } }), `0.transfer.${address}.dango`],
  [Message.transfer({ [address]: { "not a denom": 1n } }), `0.transfer.${address}.not a denom`],
  [Message.transfer({ [address]: { dango: 1n }, [shouted]: { dango: 2n } }), "0.transfer"],
  [Message.transfer({ alice: { dango: 1n } }), "0.transfer.alice"],
  [{ upload: { code: "?" } }, "0.upload.code"],
])("refuses bad message %#, naming the place", (message, path) => {
  expect(check([message]).left).toMatchObject({ _tag: "InvalidInput", field: `messages.${path}` })
})

it.each([5, "5", undefined])("does not take %j for base units", (amount) => {
  const error = check([Message.transfer({ [address]: { dango: amount } })]).left
  expect(error.field).toBe(`messages.0.transfer.${address}.dango`)
  expect(error.reason).toContain("bigint")
})

it("refuses an empty transaction", () => {
  expect(check([]).left.message).toBe("Invalid messages: a transaction needs at least one message")
})

describe("a contract's message", () => {
  it("is copied, so a later change cannot reach what is signed", () => {
    const msg = { order: { size: "1" }, absent: undefined }
    const wire = spell(executing(msg))
    msg.order.size = "100"
    expect(wire.execute.msg).toStrictEqual({ order: { size: "1" } })
  })

  it("keeps a key named __proto__, and nesting up to the limit", () => {
    expect(JSON.stringify(spell(executing(JSON.parse('{"__proto__":1}'))).execute.msg)).toBe('{"__proto__":1}')
    expect(spell(executing(nested(256))).execute.msg).toEqual(nested(256))
  })

  it("is refused when it holds itself", () => {
    const msg = {}
    Object.assign(msg, { left: msg, right: msg })
    expect(check([executing(msg)]).left.field).toBe("messages.0.execute.msg")
  })
})

it.each([
  [Message.execute({ contract: address, msg: {}, fund: { dango: 1n } }), "execute.fund"],
  [Message.execute({ contract: address, msg: {}, funds: 1n }), "execute.funds.(no denom)"],
  [Message.instantiate({ codeHash: "0".repeat(64), msg: {}, salt: "a", admn: address }), "instantiate.admn"],
  [Message.migrate({ contract: address, newCodeHash: "0".repeat(64), msg: {}, funds: {} }), "migrate.funds"],
  [Message.configure({ appconfig: {} }), "configure.appconfig"],
  [Message.upgrade({ height: 9, cargoVersion: "1", tag: "v1" }), "upgrade.tag"],
])("a builder's misspelt option %# is refused when it is sent", (message, path) => {
  expect(check([message]).left.field).toBe(`messages.0.${path}`)
})
