/** What a bot was told, held against the sandbox's ledger. */
import { Effect, type Either } from "effect"
import type { Hyperliquid } from "effect-dango/hyperliquid"
import type { HyperliquidSandbox } from "effect-dango/testing"
import { check, perKey, type Report } from "../../chaos/check.js"
import { labelOf, runsIn } from "../../chaos/hyperliquid/orders.js"
import type { Observer } from "../world.js"

export interface Send {
  readonly order: Hyperliquid.NewOrder
  readonly client: string
  report: Report
  /** Whether the venue refused the order itself. After any other failure its key is free to run. */
  isRefused?: boolean
}

export class Claims {
  private readonly sends: Array<Send> = []
  /** Each confirmed cancel, with the sends that it concerned and how many orders had run by then. */
  private readonly cancels: Array<{ readonly sends: ReadonlyArray<Send>; readonly runsBefore: number }> = []

  constructor(
    private readonly world: Observer,
    private readonly sandbox: HyperliquidSandbox.Controls,
    private readonly user: string,
  ) {}

  begin(order: Hyperliquid.NewOrder, client: string): Send {
    const send: Send = { order, client, report: { label: labelOf(order), result: "cutOff" } }
    this.sends.push(send)
    return send
  }

  end(send: Send, result: Either.Either<Hyperliquid.PlacedOrder, Hyperliquid.SendError>): void {
    const { label } = send.report
    if (result._tag === "Right") send.report = { label, result: "succeeded", txHash: `${result.right.orderId}` }
    else if (result.left._tag === "OrderOutcomeUnknown") send.report = { label, result: "unknown" }
    else {
      const reason = result.left._tag === "OrderRejected" ? result.left.reason : result.left._tag
      this.world.count(`failed: ${reason}`)
      send.report = { label, result: "failed" }
      send.isRefused = reason === "PostOnlyWouldCross" || reason === "PriceBand"
    }
  }

  /** A client's bids so far. Those with a key are left out, since a later call may place them again. */
  sentBy(client: string, clientOrderId: string | undefined): ReadonlyArray<Send> {
    return this.sends.filter(
      ({ order, client: sender }) =>
        sender === client &&
        order.price !== undefined &&
        order.idempotencyKey === undefined &&
        order.clientOrderId === (clientOrderId ?? order.clientOrderId),
    )
  }

  cancelled(sends: ReadonlyArray<Send>): Effect.Effect<void> {
    return Effect.map(
      this.sandbox.ledger,
      (ledger) => void this.cancels.push({ sends, runsBefore: runsIn(ledger).length }),
    )
  }

  readonly check: Effect.Effect<void> = Effect.gen(this, function* () {
    const { world, sends } = this
    const runs = runsIn(yield* this.sandbox.ledger)
    const byKey = new Map<string | Send, Array<Send>>()
    for (const send of sends) {
      const key = send.order.idempotencyKey ?? send
      byKey.set(key, [...(byKey.get(key) ?? []), send])
    }
    const isBinding = ({ order, report, isRefused }: Send): boolean =>
      order.idempotencyKey === undefined || report.result !== "failed" || isRefused === true
    const { reports, contradicted } = perKey(
      [...byKey.values()].map((all) => all.filter(isBinding).map(({ report }) => report)),
    )
    for (const { result } of reports) world.count(result)
    for (const [kind, labels] of Object.entries({ ...check(reports, runs).breaches, contradicted })) {
      for (const label of labels) world.breach(kind, label)
    }

    for (const [key, all] of byKey) {
      const last = all.at(-1)
      const isSettled = last?.report.result === "succeeded" || last?.isRefused
      if (typeof key === "string" && !isSettled) world.breach("leftUnknown", `${key} was not settled in the calm`)
    }
    if (sends.at(-1)?.report.result !== "succeeded") world.breach("stuck", "an order failed after the faults had ended")

    const resting = JSON.stringify(yield* Effect.orDie(this.sandbox.info({ type: "openOrders", user: this.user })))
    for (const { sends, runsBefore } of this.cancels) {
      for (const { report } of sends) {
        const at = runs.findIndex(({ label }) => label === report.label)
        if (at >= runsBefore) world.breach("overtaken", `${report.label} ran after its cancel was confirmed`)
        if (resting.includes(`"oid":${runs[at]?.txHash},`))
          world.breach("leftResting", `${report.label} outlived its cancel`)
      }
    }
  })
}
