/** The venue hashes its own rebuild of an action: keys in a fixed order, defaults filled in, decimals trimmed. */
import { Encoder } from "@msgpack/msgpack"
import { printSigned } from "../numbers.js"
import type { L1Action, WireOrder } from "./actions.js"

/** The encoder writes a wide `number` as a float, and only a `bigint` as a 64-bit integer. */
const int = <A>(value: number | A): number | bigint | A =>
  typeof value === "number" && (value >= 2 ** 32 || value < -(2 ** 31)) ? BigInt(value) : value

const ifTrue = (flag: boolean | undefined): true | undefined => flag || undefined

const kindOf = ({ t }: WireOrder): object => {
  if ("limit" in t) return { limit: { tif: t.limit.tif } }
  const { isMarket, triggerPx, tpsl } = t.trigger
  return { trigger: { isMarket, triggerPx: printSigned(triggerPx), tpsl } }
}

const orderOf = (order: WireOrder): object => {
  const { a, b, p, s, r = false, c } = order
  return { a: int(a), b, p: printSigned(p), s: printSigned(s), r, t: kindOf(order), c }
}

const fieldsOf = (action: L1Action): object => {
  switch (action.type) {
    case "order": {
      const { orders, grouping = "na", builder } = action
      return { orders: orders.map(orderOf), grouping, builder: builder && { b: builder.b, f: int(builder.f) } }
    }
    case "cancel":
      return { cancels: action.cancels.map(({ a, o }) => ({ a: int(a), o: int(o) })), f: ifTrue(action.f) }
    case "cancelByCloid":
      return { cancels: action.cancels.map(({ asset, cloid }) => ({ asset: int(asset), cloid })), f: ifTrue(action.f) }
    case "modify":
      return { oid: int(action.oid), order: orderOf(action.order), a: ifTrue(action.a) }
    case "batchModify": {
      const modifies = action.modifies.map(({ oid, order }) => ({ oid: int(oid), order: orderOf(order) }))
      return { modifies, a: ifTrue(action.a) }
    }
    case "scheduleCancel":
      return { time: int(action.time) }
    case "updateLeverage":
      return { asset: int(action.asset), isCross: action.isCross, leverage: int(action.leverage) }
    case "updateIsolatedMargin":
      return { asset: int(action.asset), isBuy: action.isBuy, ntli: int(action.ntli) }
    case "twapOrder": {
      const { a, b, s, r, m, t } = action.twap
      return { twap: { a: int(a), b, s: printSigned(s), r, m: int(m), t } }
    }
    case "twapCancel":
      return { a: int(action.a), t: int(action.t) }
    case "setReferrer":
      return { code: action.code }
    case "createSubAccount":
      return { name: action.name }
    case "subAccountTransfer":
      return { subAccountUser: action.subAccountUser, isDeposit: action.isDeposit, usd: int(action.usd) }
    case "noop":
      return {}
  }
}

/** Makes a function that gives the msgpack of an action's rebuild. */
export const makePacker = (): ((action: L1Action) => Uint8Array) => {
  const encoder = new Encoder({ ignoreUndefined: true, useBigInt64: true })
  return (action) => encoder.encode({ type: action.type, ...fieldsOf(action) })
}
