import { expect, it } from "@effect/vitest"
import { Data } from "effect"
import * as sdk from "effect-dango"
import { isDangoError, TxFailed } from "effect-dango"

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
