/** Text for a terminal. Every string is cleaned on its way out, so only a `Styled` can bring an escape code. */

const codes = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 }

export interface Styled {
  readonly text: string
  readonly style: keyof typeof codes
}

export type Piece = string | Styled
export type Line = string | ReadonlyArray<Piece>

export const styled = (style: Styled["style"], text: string): Styled => ({ text, style })

/** Control characters, line breaks, and the marks that hide text or turn its direction. */
const unprintable = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu
/** Longer than an address, so a key or most of one. */
const keyLike = /[\da-f]{48,}/gi

const clean = (text: string): string =>
  text
    .replace(/[\t\r\n]+/g, " ")
    .replace(unprintable, "?")
    .replace(keyLike, "(hidden)")

/** One line of JSON, with what a terminal would act on written as JSON's own escapes. */
export const toJsonLine = (value: unknown): string =>
  JSON.stringify(value).replace(unprintable, (mark) =>
    mark.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`),
  )

const piecesOf = (line: Line): ReadonlyArray<Piece> => (typeof line === "string" ? [line] : line)
const textOf = (piece: Piece): string => clean(typeof piece === "string" ? piece : piece.text)

export const render = (line: Line, hasColour: boolean): string =>
  piecesOf(line)
    .map((piece) =>
      hasColour && typeof piece !== "string" ? `\x1b[${codes[piece.style]}m${textOf(piece)}\x1b[0m` : textOf(piece),
    )
    .join("")
    .trimEnd()

/** Breaks text between words, into lines of at most `width` characters where the words allow it. */
export const wrap = (text: string, width: number): ReadonlyArray<string> => {
  const lines: Array<string> = []
  for (const word of clean(text).split(" ")) {
    const fits = (lines.at(-1)?.length ?? width) + word.length < width
    lines.push(fits ? `${lines.pop()} ${word}` : word)
  }
  return lines
}

export interface Column<Row> {
  readonly title: string
  readonly cell: (row: Row) => Piece
  /** Numbers are set to the right. */
  readonly isNumber?: boolean
  /** Such columns go, the last one first, while the table is too wide. */
  readonly isOptional?: boolean
}

const gap = 2

export const table = <Row>(
  columns: ReadonlyArray<Column<Row>>,
  rows: ReadonlyArray<Row>,
  width: number,
): ReadonlyArray<Line> => {
  const cells = [
    columns.map(({ title }) => styled("dim", title)),
    ...rows.map((row) => columns.map(({ cell }) => cell(row))),
  ]
  const widths = columns.map((_, at) => cells.reduce((most, row) => Math.max(most, textOf(row[at] ?? "").length), 0))
  const spare = columns.findLastIndex(({ isOptional }) => isOptional)
  if (spare !== -1 && widths.reduce((sum, each) => sum + each + gap, -gap) > width) {
    return table(columns.toSpliced(spare, 1), rows, width)
  }
  return cells.map((row) =>
    row.flatMap((cell, at) => {
      const padding = " ".repeat((widths[at] ?? 0) - textOf(cell).length)
      return [...(columns[at]?.isNumber ? [padding, cell] : [cell, padding]), " ".repeat(gap)]
    }),
  )
}

/** As in "1 order" and "2 orders". */
export const count = (amount: number, noun: string): string => `${amount} ${noun}${amount === 1 ? "" : "s"}`

/** As in "2027-01-15 08:00 UTC". */
export const minuteOf = (epochMillis: number): string =>
  `${new Date(epochMillis).toISOString().slice(0, 16).replace("T", " ")} UTC`
