/** Fixed-point arithmetic. Every price, size, rate and amount in the engine is a bigint in which `one` is 1. */
export interface Arithmetic {
  readonly one: bigint
  /** Truncates toward zero, as `div` does. */
  readonly mul: (a: bigint, b: bigint) => bigint
  readonly div: (a: bigint, b: bigint) => bigint
  /** Passes a result through, or throws if the venue cannot hold it. */
  readonly checked: (value: bigint) => bigint
}

/** Arithmetic with this many decimal places and no bounds. */
export const fixedPoint = (places: number): Arithmetic => {
  const one = 10n ** BigInt(places)
  return { one, mul: (a, b) => (a * b) / one, div: (a, b) => (a * one) / b, checked: (value) => value }
}

/** The magnitude. */
export const abs = (value: bigint): bigint => (value < 0n ? -value : value)

/** The smaller of two values. */
export const min = (a: bigint, b: bigint): bigint => (a < b ? a : b)

/** The larger of two values. */
export const max = (a: bigint, b: bigint): bigint => (a > b ? a : b)

/** Limits a value to ±bound. */
export const clamp = (value: bigint, bound: bigint): bigint => max(-bound, min(bound, value))

/** Ascending order, for `sort`. */
export const compare = <A extends bigint | number | string>(a: A, b: A): number => (a < b ? -1 : a > b ? 1 : 0)

/** Rounds down to a multiple of a positive step. */
export const floorTo = (value: bigint, step: bigint): bigint => value - (((value % step) + step) % step)

/** Rounds up to a multiple of a positive step. */
export const ceilTo = (value: bigint, step: bigint): bigint => -floorTo(-value, step)
