import { ChainError } from "../contract.js"

/**
 * Refuses the message in hand. An expression, so it can follow `??`. A reason holds the phrase by which
 * clients know the chain's refusal; the detail around that phrase is the sandbox's own.
 */
export const refuse = (reason: string): never => {
  throw new ChainError(reason)
}

/** The chain's refusal when a record that it needs is absent. */
export const notFound = (type: string, key: string | number): never =>
  refuse(`data not found! type: ${type}, storage key: ${key}`)

/** Refuses a value that does not have its type's form. */
export const malformed = (path: string, reason: string): never =>
  refuse(`failed to deserialize! codec: json, type: ${path}, reason: ${reason}`)

/** Gives the result, or `undefined` for a refusal. A fault of the sandbox itself still throws. */
export const unlessRefused = <A>(attempt: () => A): A | undefined => {
  try {
    return attempt()
  } catch (error) {
    if (error instanceof ChainError) return undefined
    throw error
  }
}
