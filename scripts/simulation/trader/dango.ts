/** The bot on `DangoTrader`. */
import { Context, Effect, Layer, Scope } from "effect"
import { DangoTrader, Info, Trader } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { openAccount } from "../client.js"
import type { Environment, Workload } from "../world.js"
import { runBot } from "./bot.js"
import { type Change, isExact, type Records } from "./holdings.js"

const recordsOf = ({ perpsEvents, transactions }: Sandbox.Ledger, user: string): Records => {
  const events = perpsEvents.filter(({ data }) => data.user === user)
  return {
    changes: events.flatMap(({ type, data, height }): Change | [] => {
      const order = { height, orderId: `${data.order_id}` }
      if (type === "order_persisted") return { ...order, size: `${data.size}`, price: `${data.limit_price}` }
      if (type === "order_removed") return { ...order, size: "0" }
      if (type !== "order_filled") return []
      return { ...order, size: `${data.remaining_order_size}`, position: `${data.remaining_position_size}` }
    }),
    fillIds: events.filter(({ type }) => type === "order_filled").map(({ data }) => `${data.fill_id}`),
    sizes: transactions
      .filter(({ sender, success }) => success && sender === user)
      .flatMap(({ messages }) => messages.map((message) => JSON.stringify(message)))
      .flatMap((text) => (text.includes('"reduce_only":false') && /"size":"([\d.]+)"/.exec(text)?.[1]) || []),
  }
}

export const dangoTrader: Workload = Effect.fnUntraced(function* (world) {
  const { address, connect } = yield* openAccount(world)
  const { check, ...running } = yield* runBot<Environment>(world, {
    start: Effect.gen(function* () {
      const client = yield* connect
      const services = yield* client.use(Scope.extend(Layer.build(DangoTrader.layer()), yield* Effect.scope))
      return { ...client, trader: Context.get(services, Trader.Trader) }
    }),
    fits: isExact,
    tradeTo: (price) => Sandbox.tradeTo("ETH", price),
    records: Effect.map(world.sandbox.ledger, (ledger) => recordsOf(ledger, address)),
    equity: Effect.gen(function* () {
      const info = yield* (yield* connect).use(Info.Info)
      return yield* Effect.fromNullable((yield* yield* info.userStateExtended(address)).equity)
    }),
  })
  return { ...running, check: () => Effect.runSync(check) }
})
