import type { Json } from "../../../schema/codec/Json.js"
import type { Funds } from "../contract.js"
import { compare, printTimestamp } from "../perps/fixed.js"
import { firstOf } from "../perps/perpsWire.js"
import * as Read from "../perps/read.js"
import { notFound, refuse } from "../perps/refusals.js"
import { contracts, owner } from "./addresses.js"
import { changeSupply, pay } from "./bank.js"
import { canonical } from "./canonical.js"
import type { State, Withdrawal, WithdrawalRoute } from "./chainState.js"
import { anyJson, count, denom, pageEntries, remoteAddress, unmodelled } from "./chainWire.js"
import type { Call } from "./events.js"

const { gateway, warp } = contracts

/** Another chain, and the token's contract there. */
export const readRemote = Read.oneOf<Json>({
  warp: Read.struct((fields) => ({
    warp: { contract: fields.required("contract", remoteAddress), domain: fields.required("domain", Read.u32) },
  })),
  bitcoin: Read.unit("bitcoin"),
})

const routeId = (route: Pick<WithdrawalRoute, "denom" | "remote">): string =>
  `${route.denom} ${canonical(route.remote)}`

const readRouteId = (fields: Read.Fields): string =>
  routeId({ denom: fields.required("denom", denom), remote: fields.required("remote", readRemote) })

const findRoute = (state: State, id: string): WithdrawalRoute | undefined =>
  state.genesis.withdrawalRoutes.find((route) => routeId(route) === id)

const unauthorized = (): never => refuse("you don't have the right, O you don't have the right")

const receiveRemote = (call: Call, sender: string, fields: Read.Fields): void => {
  if (sender !== warp) notFound("Route", sender)
  // The chain finds the token from the remote. The sandbox's bridge names it, so that any token can be paid in.
  const token = fields.required("denom", denom)
  const remote = fields.required("remote", readRemote)
  const amount = fields.required("amount", Read.u128)
  const user = fields.required("recipient", Read.address)
  call.emit("deposited", { amount: `${amount}`, bridge: warp, denom: token, remote, user })
  call.send(() => changeSupply(call, token, amount))
  call.send(() => pay(call, gateway, user, token, amount))
}

const transferRemote = ({ state, block, emit }: Call, user: string, funds: Funds, fields: Read.Fields): void => {
  const remote = fields.required("remote", readRemote)
  const recipient = fields.required("recipient", remoteAddress)
  const [only] = funds.size === 1 ? funds : []
  const [token, amount] = only ?? refuse(`invalid payment: expecting 1, found ${funds.size}`)
  const wanted = routeId({ denom: token, remote })
  const route = findRoute(state, wanted) ?? notFound("Route", wanted)
  if (route.fee !== undefined && amount <= route.fee) {
    refuse(`withdrawal amount not sufficient to cover fee: ${amount} <= ${route.fee}`)
  }
  const id = state.nextWithdrawalId.get()
  state.nextWithdrawalId.set(id + 1)
  state.withdrawals.set(id, { user, route, recipient, amount, createdAt: block.now })
  emit("withdrawal_requested", { amount: `${amount}`, denom: token, id, recipient, remote, user })
}

const response = Read.oneOf({
  approve: Read.unit("approve"),
  reject: Read.unit("reject"),
  ...unmodelled("freeze", "confiscate"),
})

const respond = (call: Call, sender: string, id: number, answer: string): void => {
  const { user, route, recipient, amount } =
    call.state.withdrawals.get(id) ?? refuse(`withdrawal request not found: ${id}`)
  if (sender !== owner) unauthorized()
  call.state.withdrawals.delete(id)
  const { denom, remote, fee = 0n } = route
  if (answer === "reject") {
    call.emit("withdrawal_rejected", { amount: `${amount}`, denom, id, rejected_by: sender, user })
    call.send(() => pay(call, gateway, user, denom, amount))
    return
  }
  call.emit("withdrawn", { amount: `${amount - fee}`, bridge: warp, denom, fee: `${fee}`, id, recipient, remote, user })
  call.send(() => changeSupply(call, denom, fee - amount))
  if (fee > 0n) call.send(() => pay(call, gateway, owner, denom, fee))
}

/** Carries out a message to the gateway. */
export const executeGateway = (call: Call, sender: string, msg: Json, funds: Funds): void =>
  Read.oneOf<void>({
    receive_remote: Read.struct((fields) => receiveRemote(call, sender, fields)),
    transfer_remote: Read.struct((fields) => transferRemote(call, sender, funds, fields)),
    respond_to_withdrawal: Read.struct((fields) =>
      respond(call, sender, fields.required("id", count), fields.required("response", response)),
    ),
    ...unmodelled("set_routes", "remove_routes", "set_rate_limits", "set_withdrawal_fees"),
    ...unmodelled("set_personal_quota", "set_guardian"),
  })(msg, "ExecuteMsg")

const printWithdrawal = ({ user, route, recipient, amount, createdAt }: Withdrawal): Json => ({
  coin: { amount: `${amount}`, denom: route.denom },
  created_at: printTimestamp(createdAt),
  recipient,
  remote: route.remote,
  status: "pending",
  user,
})

const withdrawalFees = (state: State, fields: Read.Fields): Json => {
  const start = fields.optional("start_after", (json, path) => {
    const [token = null, remote = null] = Read.array(anyJson)(json, path)
    return routeId({ denom: denom(token, path), remote: readRemote(remote, path) })
  })
  const charged = state.genesis.withdrawalRoutes
    .filter((route) => route.fee !== undefined && (start === undefined || routeId(route) > start))
    .sort((a, b) => compare(routeId(a), routeId(b)))
  return firstOf(charged, fields).map(({ denom, fee, remote }) => ({ denom, fee: `${fee}`, remote }))
}

/** Answers a query to the gateway. */
export const queryGateway = (state: State, msg: Json): Json =>
  Read.oneOf<Json>({
    withdrawal_fee: Read.struct((fields) => {
      const id = readRouteId(fields)
      return `${findRoute(state, id)?.fee ?? notFound("Uint128", id)}`
    }),
    withdrawal_fees: Read.struct((fields) => withdrawalFees(state, fields)),
    withdrawal_request: Read.struct((fields) => {
      const request = state.withdrawals.get(fields.required("id", count))
      return request === undefined ? null : printWithdrawal(request)
    }),
    withdrawal_requests: Read.struct((fields) =>
      pageEntries(state.withdrawals.view, fields, count).map(([id, request]) => ({
        id,
        request: printWithdrawal(request),
      })),
    ),
    ...unmodelled("route", "routes", "reverse_route", "reserve", "reserves", "guardian", "frozen_withdrawal_requests"),
    ...unmodelled("personal_quota", "personal_quotas", "rate_limits", "rate_limit_status", "rate_limit_statuses"),
  })(msg, "QueryMsg")
