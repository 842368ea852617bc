/** A call of a contract, and the tree of events that it leaves. */
import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import { ChainError, type MutableContext, type QueryContext } from "../contract.js"
import type { BlockInfo, State } from "./chainState.js"

/** An event that a contract emitted. */
export type ContractEvent = { readonly contract: string; readonly type: string; readonly data: Json }

/** One node of a transaction's event tree. */
export interface Step {
  /** The event's variant, such as `execute`, or `guest` for a call into a contract. */
  readonly kind: string
  /** Its own fields, without those that hold other steps. */
  readonly fields: JsonObject
  /** Prints the fields that hold other steps. */
  readonly printChildren: () => JsonObject
  /** The steps under it that were reached, in the order in which they ran. */
  readonly children: ReadonlyArray<Step>
  readonly events: ReadonlyArray<ContractEvent>
  /** Set if this step or one under it failed. */
  readonly error: string | undefined
}

/** A failure as the node prints it. */
export const printError = (error: string): JsonObject => ({ error, backtrace: "" })

/** How a step ended. */
export const statusOf = (step: Step): "ok" | "failed" | "nested_failed" =>
  step.error === undefined ? "ok" : errorIn(step.children) === undefined ? "failed" : "nested_failed"

/** The first failure among some steps. */
export const errorIn = (steps: ReadonlyArray<Step | undefined>): string | undefined =>
  steps.find((step) => step?.error !== undefined)?.error

/** A step as the node prints it. A message's event is `tagged` with its kind; a step never reached is `undefined`. */
export const printStep = (step: Step | undefined, tagged?: "tagged"): Json => {
  if (step === undefined) return "not_reached"
  const body = { ...step.fields, ...step.printChildren() }
  const event = tagged ? { [step.kind]: body } : body
  const status = statusOf(step)
  return { [status]: status === "failed" ? { event, error: printError(step.error ?? "") } : event }
}

/** A step made of named steps, each `undefined` if it was not reached. It failed if one of them did. */
export const makeStep = (
  kind: string,
  fields: JsonObject,
  slots: Readonly<Record<string, Step | undefined>>,
  ownError?: string,
): Step => {
  const children = Object.values(slots).filter((step) => step !== undefined)
  return {
    kind,
    fields,
    printChildren: () => Object.fromEntries(Object.entries(slots).map(([name, step]) => [name, printStep(step)])),
    children,
    events: [],
    error: ownError ?? errorIn(children),
  }
}

/** The step of a call into a contract: what it emitted, and the messages that it sent. */
const guestStep = (
  fields: { readonly contract: string; readonly method: string },
  events: ReadonlyArray<ContractEvent>,
  sent: ReadonlyArray<Step>,
  ownError?: string,
): Step => ({
  kind: "guest",
  fields,
  printChildren: () => ({
    contract_events: events,
    sub_events: sent.map((step) => ({
      [step.error === undefined ? "ok" : "nested_failed"]: { event: printStep(step, "tagged"), reply: null },
    })),
  }),
  children: sent,
  events,
  error: ownError ?? errorIn(sent),
})

/** Runs steps in turn, up to the first that fails. */
export const untilFailure = <A>(items: Iterable<A>, run: (item: A) => Step): Array<Step> => {
  const steps: Array<Step> = []
  for (const item of items) {
    const step = run(item)
    steps.push(step)
    if (step.error !== undefined) break
  }
  return steps
}

/** The chain's refusal of `attempt`, if it refuses. */
export const refusalOf = (attempt: () => unknown): string | undefined => {
  try {
    attempt()
    return undefined
  } catch (error) {
    if (error instanceof ChainError) return error.message
    throw error
  }
}

/** A contract's refusal, as the chain words it. */
export const contractError = (contract: string, method: string, reason: string): string =>
  `contract returned error! address: ${contract}, method: ${method}, msg: ${reason}`

/** Every contract event under some steps, in order. */
export const contractEventsIn = (steps: ReadonlyArray<Step>): Array<ContractEvent> =>
  steps.flatMap((step) => [...step.events, ...contractEventsIn(step.children)])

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
