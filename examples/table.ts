import { BigDecimal, Console, type Effect } from "effect"
import { Decimal } from "effect-dango"

type Cell = string | number | BigDecimal.BigDecimal | undefined

const text = (cell: Cell): string => (BigDecimal.isBigDecimal(cell) ? Decimal.format(cell) : String(cell ?? ""))

/** Prints rows under a title, with each column aligned to the right. */
export const printTable = (
  title: string,
  header: ReadonlyArray<string>,
  rows: ReadonlyArray<ReadonlyArray<Cell>>,
): Effect.Effect<void> => {
  const cells = rows.map((row) => row.map(text))
  const widths = header.map((name, column) => Math.max(name.length, ...cells.map((row) => row[column]?.length ?? 0)))
  const line = (row: ReadonlyArray<string>): string =>
    `  ${widths.map((width, column) => (row[column] ?? "").padStart(width)).join("  ")}`.trimEnd()
  const rule = widths.map((width) => "─".repeat(width))
  return Console.log(["", title, ...[header, rule, ...cells].map(line)].join("\n"))
}
