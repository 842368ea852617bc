/** The names by which one send finds the earlier ones that concern it. */

export const anyOrder = "orders"

/** A spot pair has two names, and which two is not known without a request. So all pairs count as one market. */
export const marketTag = (symbol: string): string => `market ${/^@|\//.test(symbol) ? "spot" : symbol}`

export const idTags = (...ids: ReadonlyArray<number | string | undefined>): ReadonlyArray<string> =>
  ids.flatMap((id) => (id === undefined ? [] : [`id ${id}`]))

/** The tag of one market's orders, or with `undefined` of all. */
export const tagOf = (symbol: string | undefined): string => (symbol === undefined ? anyOrder : marketTag(symbol))
