import type { Json } from "../../../schema/Json.js"
import type { MutableContext, QueryContext } from "../contract.js"
import { type ContractEvent, contractError, guestStep, refusalOf, type Step, untilFailure } from "./events.js"
import type { BlockInfo, State } from "./state.js"

/** Where code runs. A `trusted` frame belongs to a control of the sandbox, and needs no signatures. */
export interface Frame {
  readonly state: State
  readonly block: BlockInfo
  readonly trusted: boolean
}

/** What a built-in contract can do during one call. */
export interface Call extends Frame {
  readonly emit: (type: string, data: Json) => void
  /** Queues a message. It runs after the contract returns, and its failure fails the call. */
  readonly send: (message: () => Step) => void
}

/** Calls into a contract, and then runs the messages that it sent. */
export const callContract = (frame: Frame, contract: string, method: string, run: (call: Call) => void): Step => {
  const events: Array<ContractEvent> = []
  const outbox: Array<() => Step> = []
  const append = <A>(list: Array<A>, item: A): void => {
    list.push(item)
    frame.state.journal.record(() => list.pop())
  }
  const call: Call = {
    ...frame,
    emit: (type, data) => append(events, { contract, type, data }),
    send: (message) => append(outbox, message),
  }
  const refusal = refusalOf(() => run(call))
  if (refusal !== undefined) return guestStep({ contract, method }, [], [], contractError(contract, method, refusal))
  // A copy, since a failed transaction still shows the events that the journal then takes back.
  return guestStep(
    { contract, method },
    [...events],
    untilFailure(outbox, (message) => message()),
  )
}

/** What a contract sees of the chain. */
export const queryContext = (state: State, block: BlockInfo, contract: string): QueryContext => ({
  contract,
  height: block.height,
  now: block.now,
  userIndexOf: (address) => state.accounts.get(address)?.owner,
  accountsOf: (userIndex) => [...(state.users.get(userIndex)?.accounts.values() ?? [])],
})

/** The same for a contract that changes state. `transfer` is the step that pays out of its balance. */
export const mutableContext = (
  call: Call,
  contract: string,
  transfer: (to: string, denom: string, amount: bigint) => Step,
): MutableContext => ({
  ...queryContext(call.state, call.block, contract),
  emit: call.emit,
  pay: (to, denom, amount) => call.send(() => transfer(to, denom, amount)),
})
