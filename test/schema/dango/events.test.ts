import { expect, it } from "@effect/vitest"
import { Either, Schema } from "effect"
import { Outcome, PerpsEvent } from "effect-dango"
import { address, eth, plain } from "../../services/support.js"

const decode = (type, data) => Schema.decodeUnknownEither(PerpsEvent.PerpsEvent)({ type, data })
const user = address("1")
const position = { user, pair_id: eth }
const order = { ...position, order_id: "5" }
const trigger = { ...position, trigger_direction: "above" }

/** Each event with only the fields that its oldest form had. */
const oldest = {
  deposited: { user, amount: "1" },
  withdrew: { user, amount: "1" },
  liquidity_released: { user, amount: "1" },
  liquidity_added: { user, amount: "1", shares_minted: "2" },
  liquidity_unlocking: { user, amount: "1", shares_burned: "2", end_time: "1700000000.5" },
  order_filled: {
    ...order,
    fill_price: "2000",
    fill_size: "-1",
    closing_size: "0",
    opening_size: "-1",
    realized_pnl: "0",
    fee: "-0.2",
  },
  order_persisted: { ...order, limit_price: "1", size: "1" },
  order_resized: { ...order, old_size: "2", new_size: "1" },
  order_removed: { ...order, reason: "canceled" },
  conditional_order_placed: { ...trigger, trigger_price: "1", max_slippage: "0.01" },
  conditional_order_triggered: { ...trigger, trigger_price: "1", oracle_price: "2" },
  conditional_order_removed: { ...trigger, reason: "slippage_exceeded" },
  liquidated: { ...position, adl_size: "0", adl_realized_pnl: "0" },
  deleveraged: { ...position, closing_size: "3", fill_price: "1782", realized_pnl: "654" },
  bad_debt_covered: { liquidated_user: user, amount: "80", insurance_fund_remaining: "-80" },
  fee_distributed: { payer: 1, payer_addr: user, protocol_fee: "0", vault_fee: "1", commissions: ["0.1"] },
  referral_set: { referrer: 1, referee: 2 },
}

it.each(Object.entries(oldest))("%s decodes in its oldest form, and with a field from the future", (type, data) => {
  const { _tag, ...fields } = Either.getOrThrow(decode(type, { ...data, novel: { a: 1 } }))
  expect(PerpsEvent.wireType(_tag)).toBe(type)
  expect(Object.keys(fields)).toHaveLength(Object.keys(data).length)
})

it("keeps the newer fields of a fill, and drops nulls", () => {
  const data = { ...oldest.order_filled, fill_id: "9", is_maker: true, client_order_id: null }
  const fill = plain(Either.getOrThrow(decode("order_filled", data)))
  expect(fill).toMatchObject({ _tag: "OrderFilled", fillId: "9", isMaker: true, fillSize: "-1", fee: "-0.2" })
  expect(fill).not.toHaveProperty("clientOrderId")
})

it("keeps an unknown type or reason, and refuses a known type of another shape", () => {
  expect(decode("constructor", { a_b: 1 })).toEqual(
    Either.right({ _tag: "Unknown", type: "constructor", data: { a_b: 1 } }),
  )
  expect(Either.getOrThrow(decode("order_removed", { ...order, reason: "expired" })).reason).toBe("expired")
  expect(Either.isLeft(decode("order_filled", order))).toBe(true)
})

it("takes from an outcome only the events that were not undone, in the order in which they happened", () => {
  const event = (type) => ({ contract: user, type, data: {} })
  const guest = (type, sub_events = []) => ({ ok: { contract_events: [event(type)], sub_events } })
  const execute = (type) => ({ execute: { guest_event: guest(type) } })
  const error = { error: "no", backtrace: "" }
  const subEvents = [
    {
      ok: { event: { handled: { event: execute("handled"), error } }, reply: { ok: { guest_event: guest("reply") } } },
    },
    { ok: { event: { ok: execute("nested") } } },
  ]
  const message = {
    execute_msg: guest("forged"),
    guest_event: guest("main", subEvents),
    transfer_event: { ok: { receive_guests: { [user]: guest("received") }, bank_guest: guest("sent") } },
  }
  const events = {
    authenticate: { committed: { ok: { guest_event: guest("authenticated") } } },
    finalize: { reverted: { event: { ok: { guest_event: guest("reverted") } }, revert_by: error } },
    msgs_and_backrun: { committed: { msgs: [{ ok: { execute: message } }], backrun: "not_reached" } },
    withhold: { failed: { event: { ok: { guest_event: guest("failed") } }, error } },
  }
  const outcome = Schema.decodeUnknownSync(Outcome.TxOutcome)({
    gas_limit: 2,
    gas_used: 1,
    result: { Ok: null },
    events,
  })
  expect(outcome.contractEvents.map(({ type }) => type)).toEqual([
    "authenticated",
    "sent",
    "received",
    "main",
    "reply",
    "nested",
  ])
})
