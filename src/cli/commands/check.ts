/** `effect-dango check`: a line for each thing that trading needs, and for each failure what to do. */
import * as BigDecimal from "effect/BigDecimal"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import { timeoutFail } from "../../internal/timeout.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import { money } from "../accountView.js"
import type { Command } from "../effectDango.js"
import { CommandError, type Failure, failIfInterrupted, failWith, sentenceOf } from "../run.js"
import { Terminal } from "../terminal.js"
import { count, type Styled, styled, wrap } from "../text.js"

/** What was found, as a sentence. It fails with what is wrong and what to do. */
export type Finding = Effect.Effect<string, Failure>

export interface Checklist {
  /** Prints a check's line, and gives whether it passed. */
  readonly test: (name: string, finding: Finding) => Effect.Effect<boolean>
  /** For the checks that an earlier failure has made pointless. */
  readonly skip: (...names: ReadonlyArray<string>) => Effect.Effect<void>
}

const patience = "5 seconds"
const tryTwice = { reads: Schedule.recurs(1) }
const mostSkewMillis = 5_000

/** `read` is the venue's lightest request. */
export const venueAnswers = (host: string, variable: string, read: Effect.Effect<unknown, Failure>): Finding =>
  Effect.mapBoth(Effect.timed(timeoutFail(patience, () => failWith("No reply in 5 s"))(read)), {
    onSuccess: ([took]) => `${host} answers in ${Math.round(Duration.toMillis(took))} ms.`,
    onFailure: (error) =>
      failWith(`${host} does not answer. ${sentenceOf(error)} Check ${variable} and this host's network.`),
  })

/** The venue's time was taken between the request and its reply, so only what lies outside that span is skew. */
export const clockAgrees = Effect.fnUntraced(function* (venueTime: Effect.Effect<number, Failure>) {
  const [before, time, after] = yield* Effect.all([Clock.currentTimeMillis, venueTime, Clock.currentTimeMillis])
  const skew = Math.max(before - time, time - after, 0)
  if (skew <= mostSkewMillis) return `Within ${Math.max(1, Math.ceil(skew / 1000))} s of the venue's.`
  const [side, other] = before > time ? ["ahead of", " If it is right, the node has fallen behind."] : ["behind", ""]
  return yield* failWith(
    `This host's clock is ${Math.round(skew / 1000)} s ${side} the venue's. Turn on time sync (NTP).${other}`,
  )
})

/** `frames` is a subscription that starts with the present state. */
export const socketDelivers = (frames: Stream.Stream<unknown, Failure>): Finding =>
  Stream.runHead(frames).pipe(
    Effect.flatten,
    timeoutFail(patience, () => failWith("Nothing came in 5 s")),
    Effect.mapBoth({
      onSuccess: () => "It connects, and data comes.",
      onFailure: (error) => failWith(`${sentenceOf(error)} Let WebSockets through this host's firewall or proxy.`),
    }),
  )

/** `advice` says how an empty account gets its margin. */
export const hasMargin = (
  { equity, availableMargin }: Record<"equity" | "availableMargin", BigDecimal.BigDecimal>,
  advice: string,
): Finding => {
  const figures = `${money(availableMargin)} is free, of ${money(equity)} in equity.`
  if (BigDecimal.isPositive(availableMargin)) return Effect.succeed(figures)
  return failWith(
    `${figures} ${BigDecimal.isPositive(equity) ? "Add margin, or reduce orders and positions." : advice}`,
  )
}

/** A check that cannot be made has not passed. */
const inOwnWords = (error: Failure): string =>
  error instanceof CommandError ? error.message : `${sentenceOf(error)} Run the check again.`

export const check: Command = Effect.fnUntraced(function* (_, venue) {
  const { print, width } = yield* Terminal
  let failures = 0

  const show = (mark: Styled, name: string, text: string): Effect.Effect<void> => {
    const label = `${" ".repeat(6 - mark.text.length)}${name.padEnd(9)}`
    const indent = " ".repeat(mark.text.length + label.length)
    return print(
      ...wrap(text, width() - indent.length).map((line, at) => (at === 0 ? [mark, label, line] : indent + line)),
    )
  }

  const list: Checklist = {
    test: Effect.fnUntraced(function* (name, finding) {
      const found = yield* Effect.either(finding)
      if (Either.isRight(found)) return yield* Effect.as(show(styled("green", "ok"), name, found.right), true)
      failures++
      return yield* Effect.as(show(styled("red", "FAIL"), name, inOwnWords(found.left)), false)
    }),
    skip: (...names) =>
      Effect.forEach(names, (name) => show(styled("dim", "-"), name, "Not checked."), { discard: true }),
  }

  yield* RetryPolicy.locally(venue.check(list), tryTwice)
  if (failures > 0) return yield* failWith(`This set-up is not ready to trade: ${count(failures, "check")} failed.`)
  yield* print("", "This set-up can trade.")
}, failIfInterrupted("The check was interrupted."))
