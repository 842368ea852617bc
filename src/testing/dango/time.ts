/** The chain counts nanoseconds, and `Clock` milliseconds. */
export const nanosPerMilli = 1_000_000n

/** A time as the indexer prints it, with nine places and a zone. */
export const isoTime = (millis: number): string => `${new Date(millis).toISOString().slice(0, -1)}000000Z`

/** A time as `queryStatus` prints it: UTC with no zone, and with no fraction on a whole second. */
export const naiveTime = (millis: number): string => new Date(millis).toISOString().replace(/(\.000)?Z$/, "")
