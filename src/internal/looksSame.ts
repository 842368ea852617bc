/** Whether two values print as the same JSON. Feeds of state pass on only what changed. */
export const looksSame = <A>(one: A, other: A): boolean => JSON.stringify(one) === JSON.stringify(other)
