/** Standard input, output and error, as a service. It is the only way that `effect-dango` prints. */
import { createInterface } from "node:readline"
import type { Readable, Writable } from "node:stream"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type Line, render, wrap } from "./text.js"

export class Terminal extends Context.Tag("effect-dango/cli/Terminal")<
  Terminal,
  {
    readonly print: (...lines: ReadonlyArray<Line>) => Effect.Effect<void>
    /** On standard error. It is broken between words on a terminal, and is one line anywhere else. */
    readonly warn: (text: string) => Effect.Effect<void>
    /** Replaces the screen, down to its last row. Where there is none, it prints. */
    readonly draw: (lines: ReadonlyArray<Line>) => Effect.Effect<void>
    /** Replaces the line on standard error, if that is a terminal. Empty text clears it. */
    readonly progress: (text: string) => Effect.Effect<void>
    /** Whether the answer is yes. It is absent where nobody can both see the output and answer. */
    readonly confirm: ((question: string) => Effect.Effect<boolean>) | undefined
    /** In characters. A pipe has no limit. */
    readonly width: () => number
    /** Ends once standard output takes no more, as after `| head`. Until then a command goes on, unheard. */
    readonly closed: Effect.Effect<void>
  }
>() {}

type Output = Writable & { readonly isTTY?: boolean; readonly columns?: number; readonly rows?: number }

/** The parts of `process` that a terminal is made of. */
interface Stdio {
  readonly stdin: Readable & { readonly isTTY?: boolean }
  readonly stdout: Output
  readonly stderr: Output
  readonly env: Readonly<Record<string, string | undefined>>
}

const [home, clearRight, clearBelow] = ["\x1b[H", "\x1b[K", "\x1b[J"]
// A line that is too long for the screen is cut, or it would push the first lines off it.
const [cutLines, wrapLines] = ["\x1b[?7l", "\x1b[?7h"]

const widthOf = ({ isTTY, columns }: Output): number => (isTTY ? columns || 80 : Number.POSITIVE_INFINITY)

export const makeTerminal = (stdio: Stdio): Terminal["Type"] => {
  const { stdout, stderr, env } = stdio
  const isScreen = (output: Output): boolean => output.isTTY === true && env.TERM !== "dumb"
  const toText = (line: Line): string => render(line, isScreen(stdout) && !env.NO_COLOR)
  const closed = Effect.unsafeMakeLatch()
  stdout.on("error", () => closed.unsafeOpen())
  stderr.on("error", () => {})

  const write = (output: Output, text: string): Effect.Effect<void> => Effect.sync(() => void output.write(text))
  const print = (...lines: ReadonlyArray<Line>): Effect.Effect<void> =>
    write(stdout, lines.map((line) => `${toText(line)}\n`).join(""))

  let hasDrawn = false
  const draw = (lines: ReadonlyArray<Line>): Effect.Effect<void> =>
    Effect.suspend(() => {
      const room = (stdout.rows || 24) - 1
      const shown =
        lines.length > room ? [...lines.slice(0, room - 1), `(${lines.length - room + 1} more lines)`] : lines
      // What was on the screen scrolls into its history first.
      const start = hasDrawn ? "" : "\n".repeat(room)
      hasDrawn = true
      const body = shown.map((line) => `${clearRight}${toText(line)}\n`).join("")
      return write(stdout, `${start}${home}${cutLines}${body}${wrapLines}${clearBelow}`)
    })

  // The terminal edits the line itself, so Ctrl-C is a signal here as everywhere else.
  const confirm = (question: string): Effect.Effect<boolean> =>
    Effect.acquireUseRelease(
      Effect.sync(() => createInterface({ input: stdio.stdin, terminal: false })),
      (reader) =>
        Effect.async<boolean>((resume) => {
          stdout.write(`${toText(question)} [y/N] `)
          reader.once("line", (answer) => resume(Effect.succeed(/^y(es)?$/i.test(answer.trim()))))
          reader.once("close", () => resume(Effect.succeed(false)))
        }),
      (reader) => Effect.sync(() => reader.close()),
    )

  return {
    print,
    warn: (text) => write(stderr, `${wrap(text, widthOf(stderr)).join("\n")}\n`),
    draw: (lines) => (isScreen(stdout) ? draw(lines) : print(...lines, "")),
    progress: (text) => {
      const line = render(text, false).slice(0, widthOf(stderr) - 1)
      return isScreen(stderr) ? write(stderr, `\r${clearRight}${line}`) : Effect.void
    },
    get confirm() {
      return stdout.isTTY && stdio.stdin.isTTY ? confirm : undefined
    },
    width: () => widthOf(stdout),
    closed: closed.await,
  }
}
