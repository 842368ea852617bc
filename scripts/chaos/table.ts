import type { Result } from "./run.js"

type Cell = (result: Result) => number | string | undefined

const rows: Record<string, Cell> = {
  "Ran twice": ({ breaches }) => breaches.ranTwice?.length,
  "Reported success, did not run": ({ breaches }) => breaches.successDidNotRun?.length,
  "Reported failure, ran": ({ breaches }) => breaches.failureRan?.length,
  "Reported two ways": ({ breaches }) => breaches.contradicted?.length,
  Lost: ({ breaches }) => breaches.lost?.length,
  "Left unknown": ({ breaches }) => breaches.leftUnknown?.length,
  Succeeded: ({ succeeded }) => succeeded,
  Failed: ({ failed }) => failed,
  "Unknown (of which ran)": ({ unknown, unknownThatRan }) => `${unknown} (${unknownThatRan})`,
  "Unknown at first, and repeated": ({ doubts }) => doubts,
  "Open in the killed process": ({ cutOff }) => cutOff,
  "Reported again after a kill": ({ repeated }) => repeated,
  Requests: ({ requests }) => requests,
  "Requests faulted": ({ faults }) => faults,
  Seconds: ({ seconds }) => seconds.toFixed(0),
}

/** One column for each named run. A row that none of them has is left out. */
export const table = (results: ReadonlyArray<readonly [string, Result]>): string => {
  const reasons = [...new Set(results.flatMap(([, { reasons }]) => [...reasons.keys()]))].sort()
  const lines = [
    ["", ...results.map(([name]) => name)],
    ...Object.entries(rows).map(([name, cell]) => [name, ...results.map(([, result]) => cell(result))]),
    ...reasons.map((reason) => [`Failed: ${reason}`, ...results.map(([, result]) => result.reasons.get(reason) ?? 0)]),
  ]
  return lines
    .filter((cells) => !cells.includes(undefined))
    .map(([name, ...cells]) => `${name}`.padEnd(40) + cells.map((cell) => `${cell}`.padStart(26)).join(""))
    .join("\n")
}
