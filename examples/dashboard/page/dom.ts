import { Effect, Stream } from "effect"

/** An element of index.html. */
export const find = <E extends Element>(id: string, kind: new () => E): E => {
  const element = document.getElementById(id)
  if (element instanceof kind) return element
  throw new Error(`index.html has no ${kind.name} with the id ${id}`)
}

/** Text always goes in as text, never as markup. */
export const html = <Tag extends keyof HTMLElementTagNameMap>(tag: Tag, text = "", className = "") =>
  Object.assign(document.createElement(tag), { textContent: text, className })

export const svg = (tag: keyof SVGElementTagNameMap, attributes: Record<string, string>, text = ""): SVGElement => {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag)
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
  element.textContent = text
  return element
}

export const row = (...cells: ReadonlyArray<string | HTMLTableCellElement>): HTMLTableRowElement => {
  const element = html("tr")
  element.append(...cells.map((cell) => (typeof cell === "string" ? html("td", cell) : cell)))
  return element
}

export const setText = (id: string, textContent: string, className = ""): Effect.Effect<void> =>
  Effect.sync(() => void Object.assign(find(id, HTMLElement), { textContent, className }))

/** Children that look the same stay, or a button could be replaced in the middle of a click. */
export const setChildren = (id: string, children: ReadonlyArray<Element>): Effect.Effect<void> =>
  Effect.sync(() => {
    const parent = find(id, Element)
    const isSame =
      children.length === parent.childElementCount &&
      children.every((child, index) => child.isEqualNode(parent.children.item(index)))
    if (!isSame) parent.replaceChildren(...children)
  })

export const events = (id: string, type: string): Stream.Stream<Event> =>
  Stream.suspend(() => Stream.fromEventListener<Event>(find(id, HTMLElement), type))

/** The value of a form's field, as it is now. */
export const field = (form: string, name: string): string =>
  String(new FormData(find(form, HTMLFormElement)).get(name)).trim()

/** Waits for a press. The button is enabled only meanwhile, so a double click cannot send an order twice. */
export const pressed = (id: string): Effect.Effect<void> =>
  Effect.async((resume) => {
    const button = find(id, HTMLButtonElement)
    const disable = (): void => {
      button.disabled = true
      button.onclick = null
    }
    button.disabled = false
    button.onclick = (event) => {
      event.preventDefault()
      disable()
      resume(Effect.void)
    }
    return Effect.sync(disable)
  })
