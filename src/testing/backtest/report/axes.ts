/** Round values and times to label a chart with. */
import { moment } from "./text.js"

export interface Tick {
  readonly at: number
  readonly label: string
}

const multiplesOf = (step: number, from: number, to: number): ReadonlyArray<number> => {
  const first = Math.ceil(from / step)
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step)
}

export const valueTicks = (low: number, high: number, most: number): ReadonlyArray<Tick> => {
  const least = (high - low) / most
  const power = 10 ** Math.floor(Math.log10(least))
  const step = power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10)
  const places = Math.min(20, Math.max(0, -Math.floor(Math.log10(step))))
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places }
  return multiplesOf(step, low, high).map((at) => ({
    at,
    label: (at || 0).toLocaleString("en-US", digits).replace("-", "−"),
  }))
}

const day = 86_400_000
const seconds = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1_800, 3_600, 7_200, 10_800, 21_600, 43_200]
const steps = [...seconds.map((each) => each * 1_000), ...[1, 2, 4, 7, 14].map((each) => each * day)]
const mostTimes = 8

const dateOf = (at: number, parts: Intl.DateTimeFormatOptions): string =>
  new Date(at).toLocaleDateString("en-US", { ...parts, timeZone: "UTC" })

const monthTicks = (from: number, to: number): ReadonlyArray<Tick> => {
  const monthOf = (millis: number): number => new Date(millis).getUTCFullYear() * 12 + new Date(millis).getUTCMonth()
  const least = (monthOf(to) - monthOf(from)) / mostTimes
  const step = [1, 2, 3, 6].find((months) => months >= least) ?? 12 * Math.ceil(least / 12)
  return multiplesOf(step, monthOf(from), monthOf(to))
    .map((month) => Date.UTC(Math.floor(month / 12), month % 12))
    .filter((at) => at >= from)
    .map((at) => ({ at, label: dateOf(at, { month: "short", year: "numeric" }) }))
}

export const timeTicks = (from: number, to: number): ReadonlyArray<Tick> => {
  const step = steps.find((each) => each * mostTimes >= to - from)
  if (step === undefined) return monthTicks(from, to)
  return multiplesOf(step, from, to).map((at) => ({
    at,
    label:
      at % day === 0 ? dateOf(at, { month: "short", day: "numeric" }) : moment(at).slice(11, step < 60_000 ? 19 : 16),
  }))
}
