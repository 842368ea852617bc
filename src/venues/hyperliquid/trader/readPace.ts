import * as Effect from "effect/Effect"

/** Keeps reads that nobody asked for to a weight for each minute, of which half may go at once. */
export const makePace = (now: () => number, perMinute: number) => {
  let paidUntil = Number.NEGATIVE_INFINITY
  const pay = (weight: number): number => {
    paidUntil = Math.max(paidUntil, now() - 30_000) + (weight * 60_000) / perMinute
    return paidUntil - now()
  }
  return {
    pay,
    isSpent: (): boolean => paidUntil > now(),
    canSpend: (weight: number): boolean => {
      if (paidUntil > now()) return false
      pay(weight)
      return true
    },
    wait: (weight: () => number): Effect.Effect<void> =>
      Effect.suspend(() => {
        const millis = pay(weight())
        return millis > 0 ? Effect.sleep(millis) : Effect.void
      }),
  }
}
