import type { Json } from "../../../schema/Json.js"
import type { Funds, MutableContext } from "../contract.js"
import { notFound, refuse } from "../perps/refusals.js"
import { contracts } from "./addresses.js"
import { attachFunds, pay, transfer } from "./bank.js"
import { type Call, callContract, type Frame, mutableContext } from "./call.js"
import { hashOf } from "./canonical.js"
import { makeStep, refusalOf, type Step } from "./events.js"
import { executeFactory } from "./factory.js"
import { executeGateway } from "./gateway.js"
import type { Message } from "./tx.js"
import { notModelled, printCoins } from "./wire.js"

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
