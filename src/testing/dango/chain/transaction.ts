/** Runs a transaction: its fee, its signature, its gas and each of its messages. */
import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import type { Funds, MutableContext } from "../contract.js"
import { ceilTo, ONE } from "../perps/fixed.js"
import { notFound, refuse } from "../perps/refusals.js"
import { authenticateAccount } from "./accounts.js"
import { contracts, owner, usdc } from "./addresses.js"
import { attachFunds, coin, moveCoins, pay, transfer } from "./bank.js"
import { hashOf } from "./canonical.js"
import { notModelled, printCoins } from "./chainWire.js"
import {
  type Call,
  callContract,
  errorIn,
  type Frame,
  makeStep,
  mutableContext,
  printError,
  printStep,
  refusalOf,
  type Step,
  untilFailure,
} from "./events.js"
import { authenticateFactory, executeFactory } from "./factory.js"
import { type GasLimit, gasOf } from "./gasLimit.js"
import { executeGateway } from "./gateway.js"
import type { Message, Tx } from "./tx.js"

/** What the perps contract can do during a call. */
export const perpsContext = (call: Call): MutableContext =>
  mutableContext(call, contracts.perps, (to, denom, amount) => pay(call, contracts.perps, to, denom, amount))

const dispatch = (call: Call, sender: string, contract: string, msg: Json, funds: Funds): void => {
  const { state } = call
  if (contract === contracts.perps) {
    state.perps.execute({ ...perpsContext(call), sender, funds }, msg)
  } else if (contract === contracts.accountFactory) {
    executeFactory(call, sender, msg, funds, (referral) =>
      execute(call, contract, contracts.perps, referral, new Map()),
    )
  } else if (contract === contracts.gateway) {
    executeGateway(call, sender, msg, funds)
  } else if (state.accounts.get(contract) !== undefined) {
    refuse("contract does not implement function `execute`")
  } else {
    notModelled(`execute on ${state.contracts.get(contract)?.label}`)
  }
}

const execute = (frame: Frame, sender: string, contract: string, msg: Json, funds: Funds): Step => {
  const fields = { sender, contract, funds: printCoins(funds), execute_msg: msg }
  const missing = refusalOf(() => frame.state.contracts.get(contract) ?? notFound("ContractInfo", contract))
  const paid = missing === undefined ? attachFunds(frame, sender, contract, funds) : undefined
  const guest =
    (missing ?? paid?.error) === undefined
      ? callContract(frame, contract, "execute", (call) => dispatch(call, sender, contract, msg, funds))
      : undefined
  return makeStep("execute", fields, { transfer_event: paid, guest_event: guest }, missing)
}

const upload = ({ state, block }: Frame, sender: string, code: string): Step => {
  const codeHash = hashOf(Buffer.from(code, "base64"))
  const refusal = refusalOf(() => {
    if (state.codes.get(codeHash) !== undefined) refuse(`code with hash \`${codeHash}\` already exists`)
    state.codes.set(codeHash, { code, since: block.now })
  })
  return makeStep("upload", { sender, code_hash: codeHash }, {}, refusal)
}

/** Runs one message. A failure is in the step, and leaves its changes for the caller to undo. */
export const runMessage = (frame: Frame, sender: string, message: Message): Step => {
  switch (message.kind) {
    case "execute":
      return execute(frame, sender, message.contract, message.msg, message.funds)
    case "transfer":
      return transfer(frame, sender, message.transfers)
    case "upload":
      return upload(frame, sender, message.code)
    default:
      return makeStep(
        message.kind,
        { sender },
        {},
        refusalOf(() => notModelled(message.kind)),
      )
  }
}

/** The mempool's check runs no messages, and a simulation checks no nonce or signature. */
export type Mode = "check" | "simulate" | "block"

/** What became of a transaction. Each stage is `undefined` if it was not reached. */
export interface Outcome {
  readonly gasLimit: GasLimit
  readonly gasUsed: number
  readonly error: string | undefined
  readonly withhold: Step
  readonly authenticate: Step | undefined
  readonly msgs: ReadonlyArray<Step> | undefined
}

// The signature's cost is the chain's. The others are the sandbox's own, and do not depend on state.
const gasCosts = { signature: 770_000, authenticate: 10_000, message: 40_000, messageByte: 18 }

class GasMeter {
  used = 0

  constructor(private readonly limit: number) {}

  /** Takes the gas, or gives the refusal. */
  charge(gas: number, comment: string): string | undefined {
    const total = this.used + gas
    this.used = Math.min(total, this.limit)
    return total > this.limit ? `out of gas! limit: ${this.limit}, used: ${total}, comment: ${comment}` : undefined
  }
}

const rollBack = Symbol("rollBack")

/** Runs one stage, and takes its changes back if one of its steps failed. */
const stage = <A extends ReadonlyArray<Step>>({ state }: Frame, run: () => A): A => {
  let failed: A | undefined
  try {
    return state.journal.atomically(() => {
      const steps = run()
      if (errorIn(steps) === undefined) return steps
      failed = steps
      throw rollBack
    })
  } catch (thrown) {
    if (failed === undefined) throw thrown
    return failed
  }
}

/** The whole gas limit is paid for, and nothing is given back. */
const withholdFee = (frame: Frame, tx: Tx, mode: Mode): Step => {
  const isFree = frame.trusted || mode === "simulate" || tx.sender === contracts.accountFactory
  const fee = isFree ? 0n : ceilTo(gasOf(tx.gasLimit) * frame.state.genesis.gasFeeRate, ONE) / ONE
  const paid = fee === 0n ? undefined : moveCoins(frame, tx.sender, new Map([[owner, coin(usdc, fee)]]))
  return makeStep("withhold", { sender: tx.sender, gas_limit: tx.gasLimit, taxman: null }, { guest_event: paid })
}

const authenticate = (frame: Frame, tx: Tx, mode: Mode, gas: GasMeter): Step => {
  const { sender } = tx
  const account = frame.state.accounts.get(sender)
  const isSigned = mode !== "simulate" && account !== undefined && !frame.trusted
  const refusal =
    refusalOf(() => frame.state.contracts.get(sender) ?? notFound("ContractInfo", sender)) ??
    gas.charge(gasCosts.authenticate + (isSigned ? gasCosts.signature : 0), "authenticate")
  const guest =
    refusal !== undefined || frame.trusted
      ? undefined
      : callContract(frame, sender, "authenticate", (call) => {
          if (account !== undefined) return authenticateAccount(frame, account, tx, mode === "simulate")
          if (sender !== contracts.accountFactory) refuse("contract does not implement function `authenticate`")
          const registration = authenticateFactory(tx)
          // A registration pays no fee, so the mempool tries it out.
          if (mode === "check") call.send(() => runMessage(frame, sender, registration))
        })
  return makeStep("authenticate", { sender, backrun: false }, { guest_event: guest }, refusal)
}

const runMetered = (frame: Frame, sender: string, message: Message, gas: GasMeter): Step => {
  const bytes = Buffer.byteLength(JSON.stringify(message.body))
  const refusal = gas.charge(gasCosts.message + bytes * gasCosts.messageByte, message.kind)
  const step = runMessage(frame, sender, message)
  return refusal === undefined ? step : makeStep(step.kind, step.fields, {}, refusal)
}

/** Runs a transaction. Its fee stands even if it is not authentic, and its nonce even if a message fails. */
export const runTx = (frame: Frame, tx: Tx, mode: Mode): Outcome => {
  const gas = new GasMeter(Number(gasOf(tx.gasLimit)))
  const [withhold] = stage(frame, () => [withholdFee(frame, tx, mode)] as const)
  const [authenticated] = withhold.error === undefined ? stage(frame, () => [authenticate(frame, tx, mode, gas)]) : []
  const refusal = errorIn([withhold, authenticated])
  const msgs =
    refusal === undefined && mode !== "check"
      ? stage(frame, () => untilFailure(tx.msgs, (message) => runMetered(frame, tx.sender, message, gas)))
      : undefined
  const error = refusal ?? errorIn(msgs ?? [])
  return { gasLimit: tx.gasLimit, gasUsed: gas.used, error, withhold, authenticate: authenticated, msgs }
}

const printCommitment = (event: Json, error: string | undefined): Json =>
  error === undefined ? { committed: event } : { failed: { event, error: printError(error) } }

/** A stage of one step, as the node prints it. */
export const printStage = (step: Step | undefined): Json =>
  step === undefined ? "not_reached" : printCommitment(printStep(step), step.error)

const printCheckEvents = (outcome: Outcome): JsonObject => ({
  withhold: printStage(outcome.withhold),
  authenticate: printStage(outcome.authenticate),
})

/** The event tree of a transaction that ran or was simulated. */
export const printEvents = (outcome: Outcome): JsonObject => ({
  ...printCheckEvents(outcome),
  msgs_and_backrun:
    outcome.msgs === undefined
      ? "not_reached"
      : printCommitment(
          { msgs: outcome.msgs.map((step) => printStep(step, "tagged")), backrun: "not_reached" },
          outcome.error,
        ),
  finalize: "not_reached",
})

/** An outcome as the node prints it. */
export const printOutcome = (outcome: Outcome, mode: Mode): JsonObject => ({
  gas_limit: outcome.gasLimit,
  gas_used: outcome.gasUsed,
  result: outcome.error === undefined ? { Ok: null } : { Err: printError(outcome.error) },
  events: mode === "check" ? printCheckEvents(outcome) : printEvents(outcome),
})
