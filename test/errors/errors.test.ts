import { expect, it } from "@effect/vitest"
import { Cause, Data, Effect } from "effect"
import * as sdk from "effect-dango"
import { dangoErrorOf, isDangoError, isRetryable, OrderOutcomeUnknown, ServerError, TxFailed } from "effect-dango"
import { closedError } from "../../src/transport/socket/reconnecting.js"
import { clientClosed } from "../../src/transport/unsent.js"

it("a refusal leads with its cause, and keeps the chain's whole text", () => {
  const cause = "insufficient margin: equity (1) < initial margin (2)"
  const chainMessage = `contract returned error! address: 0x${"d".repeat(40)}, method: execute, msg: ${cause}`
  expect(TxFailed.fromChain("simulate", chainMessage)).toMatchObject({
    reason: "InsufficientMargin",
    chainMessage,
    detail: cause,
    message: `The transaction failed in simulation and was not sent: ${cause}`,
  })
  expect(TxFailed.fromChain("block", "a new kind of refusal")).toMatchObject({
    reason: "Other",
    detail: "a new kind of refusal",
  })
})

it("isDangoError knows every error that the root exports, and no other", () => {
  const classes = Object.values(sdk).filter((value) => value.prototype instanceof Error)
  expect(classes).toContain(TxFailed)
  expect(classes.filter((error) => !isDangoError(new error({})))).toEqual([])
  const lookalike = new (Data.TaggedError("ServerError"))()
  expect([lookalike, { _tag: "TxFailed" }, new Error(), null].filter(isDangoError)).toEqual([])
})

it("isRetryable is true of an outage, and never where an order may have run or events were missed", () => {
  const { ClientError, GraphQLError, InvalidInput, OrderOutcomeUnknown, OrderRejected, ServerError, WsError } = sdk
  const timeout = new ServerError({ reason: "Timeout", message: "" })
  const passing = [
    timeout,
    new ServerError({ reason: "Status", status: 503, message: "" }),
    new ClientError({ status: 429, body: "" }),
    new sdk.StoreError({ message: "" }),
    new WsError({ reason: "Closed", message: "" }),
    new WsError({ reason: "Transport", message: "" }),
  ]
  const lasting = [
    new OrderOutcomeUnknown({ cause: timeout }),
    new sdk.TxOutcomeUnknown({ txHash: "AB", cause: timeout }),
    new OrderRejected({ reason: "RateLimited", venueMessage: "" }),
    TxFailed.fromChain("check", "nonce is already seen"),
    new InvalidInput({ field: "size", reason: "" }),
    new ClientError({ status: 401, body: "" }),
    new ServerError({ reason: "Decode", message: "" }),
    new GraphQLError({ errors: [{ message: "no such field", path: [] }] }),
    ...["Gap", "Overflow", "Decode", "Subscription"].map((reason) => new WsError({ reason, message: "" })),
    clientClosed(),
    closedError(),
    { _tag: "ServerError", reason: "Timeout" },
    undefined,
  ]
  expect([...passing, ...lasting].filter(sdk.isRetryable)).toEqual(passing)
})

it("a catch finds the error inside what runPromise throws", async () => {
  const thrownBy = (effect) => Effect.runPromise(effect).catch((thrown) => thrown)
  const [outage, unknown] = [new ServerError({ reason: "Network", message: "Down." }), new OrderOutcomeUnknown({})]
  const told = (thrown) => [dangoErrorOf(thrown)?._tag, isRetryable(thrown)]
  expect(told(outage)).toEqual(["ServerError", true])
  expect(told(await thrownBy(Effect.withSpan(Effect.fail(outage), "call")))).toEqual(["ServerError", true])
  expect(told(await thrownBy(Effect.promise(() => Effect.runPromise(outage))))).toEqual(["ServerError", true])
  const both = Effect.failCause(Cause.parallel(Cause.fail(outage), Cause.fail(unknown)))
  expect(told(await thrownBy(both))).toEqual(["OrderOutcomeUnknown", false])
  for (const other of [Effect.fail(new Error()), Effect.interrupt]) {
    expect(told(await thrownBy(other))).toEqual([undefined, false])
  }
})
