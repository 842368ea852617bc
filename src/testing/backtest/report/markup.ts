/** Markup in which all that is put into a template stays text, unless it is markup itself. */
export class Markup {
  constructor(readonly source: string) {}
}

type Part = string | number | Markup | ReadonlyArray<Markup>

const sourceOf = (part: Part): string => {
  if (part instanceof Markup) return part.source
  if (typeof part === "object") return part.map(sourceOf).join("")
  return String(part).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

export const html = (literals: TemplateStringsArray, ...parts: ReadonlyArray<Part>): Markup =>
  new Markup(literals.map((literal, at) => literal + sourceOf(parts[at] ?? "")).join(""))
