import { expect, it } from "@effect/vitest"
import { Schema } from "effect"
import { mapOf, omittable, openEnum, snakeStruct } from "../../../src/schema/codec/combinators.js"
import { Uint } from "../../../src/schema/dango/Scalar.js"

const Order = snakeStruct({
  size: Uint,
  timeInForce: openEnum("GTC", "IOC"),
  clientOrderId: omittable(Schema.String),
  feesByDenom: mapOf(snakeStruct({ makerFee: Uint })),
})
const wire = { size: "1", time_in_force: "GTC", client_order_id: "7", fees_by_denom: { my_Denom: { maker_fee: "2" } } }
const decode = Schema.decodeUnknownSync(Order)

it("renames declared fields both ways, and leaves map keys as written", () => {
  const order = { size: 1n, timeInForce: "GTC", clientOrderId: "7", feesByDenom: { my_Denom: { makerFee: 2n } } }
  expect(decode(wire)).toStrictEqual(order)
  expect(Schema.encodeSync(Order)(order)).toStrictEqual(wire)
})

it("reads a null or omitted field as absent", () => {
  const { client_order_id: _, ...omitted } = wire
  expect(decode(omitted)).not.toHaveProperty("clientOrderId")
  expect(decode({ ...wire, client_order_id: null })).toStrictEqual(decode(omitted))
})

it("takes a newer server's fields and values", () => {
  expect(decode({ ...wire, time_in_force: "FOK", added: 1 })).toStrictEqual({ ...decode(wire), timeInForce: "FOK" })
})

it("does not take camelCase from the wire", () => {
  const { time_in_force, ...rest } = wire
  expect(() => decode({ ...rest, timeInForce: time_in_force })).toThrow("time_in_force")
})
