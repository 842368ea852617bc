/** What a check is, and the table of what became of each. */
import { createRequire } from "node:module"
import type { HttpClient, Socket } from "@effect/platform"
import { Cause, Console, Data, Effect, Exit, Schedule, type Scope } from "effect"
import type { Trader } from "effect-dango"
import type { Hyperliquid } from "effect-dango/hyperliquid"

/** A check could not be made, which says nothing against the venue or the SDK. */
export class Skipped extends Data.TaggedError("Skipped")<{ readonly reason: string }> {}

export type Failure = { readonly message: string }

export type Transport = HttpClient.HttpClient | Socket.WebSocketConstructor

type Services = Hyperliquid.Services | Trader.Trader | Transport

export interface Check {
  readonly name: string
  readonly run: Effect.Effect<unknown, Failure, Services | Scope.Scope>
}

export const expect = (holds: boolean, otherwise: string): Effect.Effect<void, Error> =>
  holds ? Effect.void : Effect.fail(new Error(otherwise))

/** The API may show a block a moment late. */
export const eventually = <A, E, R>(look: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.retry(look, { schedule: Schedule.spaced("1 second"), times: 5 })

/** Takes out what could name the account: keys, addresses, URLs, and the ids and times of orders. */
export const redact = (text: string): string =>
  text.replace(/\b(https?|wss?):\/\/\S+|0x[0-9a-f]+|[0-9a-f-]{32,}|(?<![.\d])\d{9,}/gi, "…")

interface Row {
  readonly result: "held" | "FAILED" | "skipped" | "not run" | "interrupted"
  readonly note?: string
}

const rowOf = (exit: Exit.Exit<unknown, Failure>): Row => {
  if (Exit.isSuccess(exit)) return { result: "held" }
  if (Exit.isInterrupted(exit)) return { result: "interrupted" }
  const error = Cause.squash(exit.cause)
  if (error instanceof Skipped) return { result: "skipped", note: error.reason }
  const text = error instanceof Error ? error.message : String(error)
  return { result: "FAILED", note: redact(text).replace(/[\p{Cc}|<>`]+/gu, " ") }
}

export class Report {
  private readonly rows = new Map<string, Row>()
  private subject = ""

  begin(checks: ReadonlyArray<Check>, subject: string): void {
    this.subject = subject
    for (const { name } of checks) this.rows.set(name, { result: "not run" })
  }

  /** Runs a check, and notes and gives its result. */
  run({ name, run }: Check): Effect.Effect<Row["result"], never, Services> {
    const note = (exit: Exit.Exit<unknown, Failure>): Effect.Effect<void> => {
      const row = rowOf(exit)
      this.rows.set(name, row)
      return Console.log(`${row.result === "held" ? "ok" : row.result}  ${name}${row.note ? `: ${row.note}` : ""}`)
    }
    return Effect.scoped(run).pipe(
      Effect.onExit(note),
      Effect.exit,
      Effect.map((exit) => rowOf(exit).result),
    )
  }

  hasFailure(): boolean {
    return [...this.rows.values()].some(({ result }) => result === "FAILED")
  }

  /** In Markdown. It is empty if no check began. */
  table(): string {
    if (this.rows.size === 0) return ""
    const { version } = createRequire(import.meta.url)("effect-dango/package.json")
    const today = new Date().toISOString().slice(0, 10)
    const title = `effect-dango ${version}, Node ${process.versions.node}, ${today}: ${this.subject}`
    const rows = [...this.rows].map(([name, { result, note = "" }]) => `| ${name} | ${result} | ${note} |\n`)
    return `\n${title}\n\n| Check | Result | Note |\n|---|---|---|\n${rows.join("")}`
  }
}
