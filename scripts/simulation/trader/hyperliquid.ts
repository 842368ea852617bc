/** The bot on `HyperliquidTrader`. */
import { BigDecimal, Context, Effect, ExecutionStrategy, Exit, Layer, Schema, Scope } from "effect"
import { Decimal, Trader } from "effect-dango"
import { Hyperliquid, HyperliquidTrader } from "effect-dango/hyperliquid"
import { HyperliquidSandbox } from "effect-dango/testing"
import { type Environment, onHyperliquid } from "../hyperliquid/stage.js"
import { runBot } from "./bot.js"
import { type Change, isOverlaid, type Records } from "./holdings.js"

const decimal = BigDecimal.unsafeFromString
const State = Schema.Struct({ marginSummary: Schema.Struct({ accountValue: Schema.BigDecimal }) })

const Oid = Schema.Struct({ oid: Schema.Number })
const isModification = Schema.is(
  Schema.Struct({
    action: Schema.Struct({ modifies: Schema.Array(Oid) }),
    reply: Schema.Struct({
      response: Schema.Struct({
        data: Schema.Struct({ statuses: Schema.Array(Schema.Struct({ resting: Schema.optional(Oid) })) }),
      }),
    }),
  }),
)

const replacedIn = (entry: unknown): ReadonlyArray<readonly [string, string]> =>
  isModification(entry)
    ? entry.action.modifies.flatMap(({ oid }, at) => {
        const successor = entry.reply.response.data.statuses[at]?.resting?.oid
        return successor === undefined ? [] : [[`${oid}`, `${successor}`] as const]
      })
    : []

const recordsOf = (ledger: HyperliquidSandbox.Ledger, account: string): Records => {
  const isOwn = ({ user }: { readonly user: string }): boolean => user === account.toLowerCase()
  const [orders, fills] = [ledger.orders.filter(isOwn), ledger.fills.filter(isOwn)]
  const changes: ReadonlyArray<Change> = [
    ...orders.map(({ height, oid, status, sz, limitPx }) => ({
      height,
      orderId: `${oid}`,
      size: status === "open" ? sz : "0",
      price: limitPx,
      isCancel: /cancel/i.test(status),
    })),
    ...fills.map(({ height, oid, side, sz, startPosition }) => ({
      height,
      orderId: `${oid}`,
      position: Decimal.format(BigDecimal.sum(decimal(startPosition), decimal(side === "B" ? sz : `-${sz}`))),
    })),
  ]
  const sizes = new Map([
    ...fills.filter(({ side }) => side === "B").map(({ oid, sz }) => [oid, Decimal.format(decimal(sz))] as const),
    ...orders.filter(({ status }) => status === "open").map(({ oid, sz }) => [oid, sz] as const),
  ])
  return {
    changes: changes.toSorted((a, b) => a.height - b.height),
    replaced: new Map(ledger.actions.flatMap(replacedIn)),
    fillIds: fills.map(({ tid }) => `${tid}`),
    sizes: [...sizes.values()],
  }
}

export const hyperliquidTrader = onHyperliquid({}, ({ world, sandbox, address, options }) => {
  // The faults hold requests back in the network, where only their expiry ends the doubt.
  const layer = Layer.provide(HyperliquidTrader.layer({ outwaitRestart: true }), Hyperliquid.layer(options))
  let built = 0
  return runBot<Environment>(world, {
    start: Effect.gen(function* () {
      const name = `client ${++built}`
      const scope = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
      const trader = Context.get(yield* Layer.buildWithScope(layer, scope), Trader.Trader)
      return { name, trader, close: world.call(`${name} closes`, "5 seconds", Scope.close(scope, Exit.void)) }
    }).pipe(Effect.withClock(world.hostClock)),
    // Replies can be ahead of frames and reads.
    fits: isOverlaid,
    tradeTo: (price) => HyperliquidSandbox.tradeTo("ETH", price),
    records: Effect.map(sandbox.ledger, (ledger) => recordsOf(ledger, address)),
    equity: sandbox.info({ type: "clearinghouseState", user: address }).pipe(
      Effect.flatMap(Schema.decodeUnknown(State)),
      Effect.map(({ marginSummary }) => marginSummary.accountValue),
    ),
  })
})
