/** Holds what the senders reported against what the ledger says ran. */

/** What a sender said of one order. `cutOff`: its process was killed before it said anything. */
export type Report = { readonly label: string } & (
  | { readonly result: "succeeded" | "unknown"; readonly txHash: string }
  | { readonly result: "failed" | "cutOff" | "unknown" }
)

/** What succeeded in a block. On a venue that gives no hash, `txHash` is the order's id. */
export interface Run {
  readonly label: string
  readonly txHash: string
}

export interface Verdict {
  readonly succeeded: number
  readonly failed: number
  readonly unknown: number
  /** How many of the unknown did run. */
  readonly unknownThatRan: number
  readonly cutOff: number
  /** The labels of the orders that broke each promise. */
  readonly breaches: Record<"ranTwice" | "successDidNotRun" | "failureRan", ReadonlyArray<string>>
}

/** Each run must be explained by a report of its own, so identical orders can neither double nor merge unseen. */
export const check = (reports: ReadonlyArray<Report>, runs: ReadonlyArray<Run>): Verdict => {
  const unexplained = new Map<string, Array<string>>()
  for (const { label, txHash } of runs) unexplained.set(label, [...(unexplained.get(label) ?? []), txHash])

  /** Takes away the report's run: the one with its hash or, if it has none, any with its label. */
  const explains = (report: Report): boolean => {
    const hashes = unexplained.get(report.label) ?? []
    const at = hashes.findIndex((hash) => !("txHash" in report) || hash === report.txHash)
    return at >= 0 && hashes.splice(at, 1).length > 0
  }
  const all = (result: Report["result"]): Array<Report> => reports.filter((report) => report.result === result)
  const labels = (some: ReadonlyArray<Report>): Array<string> => some.map(({ label }) => label)

  const successDidNotRun = labels(all("succeeded").filter((report) => !explains(report)))
  const unknownThatRan = all("unknown").filter(explains).length
  all("cutOff").forEach(explains)
  const failureRan = labels(all("failed").filter(explains))
  const ranTwice = [...unexplained].flatMap(([label, hashes]) => hashes.map(() => label))
  return {
    succeeded: all("succeeded").length,
    failed: all("failed").length,
    unknown: all("unknown").length,
    unknownThatRan,
    cutOff: all("cutOff").length,
    breaches: { ranTwice, successDidNotRun, failureRan },
  }
}

/** One report for each key, from all that were made under it. They must agree, or its label is `contradicted`. */
export const perKey = (
  keys: Iterable<ReadonlyArray<Report>>,
): { readonly reports: Array<Report>; readonly contradicted: Array<string> } => {
  const reports: Array<Report> = []
  const contradicted: Array<string> = []
  const gist = (report: Report): string => (report.result === "succeeded" ? report.txHash : report.result)
  for (const made of keys) {
    const final = made.filter(({ result }) => result === "succeeded" || result === "failed")
    const report = final[0] ?? made.at(-1)
    if (report === undefined) continue
    reports.push(report)
    if (final.some((other) => gist(other) !== gist(report))) contradicted.push(report.label)
  }
  return { reports, contradicted }
}

/** A size that no other id below 900,000 has. */
export const sizeOf = (id: number): string => `0.${`${id + 1_000}`.padStart(6, "0")}`
