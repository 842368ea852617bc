/** The few things that the page does to the DOM, in place of a UI framework. */
import { Effect, Runtime, type Scope } from "effect"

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

export const setDisabled = (id: string, disabled: boolean): Effect.Effect<void> =>
  Effect.sync(() => void find(id, HTMLButtonElement).toggleAttribute("disabled", disabled))

/** A form's text field or group of radio buttons. */
export const field = (form: string, name: string): HTMLInputElement | RadioNodeList => {
  const found = find(form, HTMLFormElement).elements.namedItem(name)
  if (found instanceof HTMLInputElement || found instanceof RadioNodeList) return found
  throw new Error(`The form ${form} has no field ${name}`)
}

/** Handles events until the scope closes. A handler starts within its event, so it sees the page as the user did. */
export const on = <Type extends keyof HTMLElementEventMap, R>(
  id: string,
  type: Type,
  handle: (event: HTMLElementEventMap[Type]) => Effect.Effect<unknown, never, R>,
): Effect.Effect<void, never, R | Scope.Scope> =>
  Effect.gen(function* () {
    const fork = Runtime.runFork(yield* Effect.runtime<R>())
    const listening = new AbortController()
    yield* Effect.addFinalizer(() => Effect.sync(() => listening.abort()))
    find(id, HTMLElement).addEventListener(type, (event) => fork(handle(event)), { signal: listening.signal })
  })

/** Handles presses of a button, or of those inside an element. A double click is one press, and so is a held key. */
export const onPress = <R>(
  id: string,
  handle: (button: HTMLButtonElement) => Effect.Effect<unknown, never, R>,
): Effect.Effect<void, never, R | Scope.Scope> =>
  Effect.zipRight(
    on(id, "keydown", (event) => {
      if (event.repeat && event.key === "Enter") event.preventDefault()
      return Effect.void
    }),
    on(id, "click", (event) => {
      if (!(event.target instanceof HTMLButtonElement)) return Effect.void
      event.preventDefault()
      return event.detail > 1 ? Effect.void : handle(event.target)
    }),
  )
