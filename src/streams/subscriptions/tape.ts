/** Which trades of one market have been delivered. Trades come one to a frame, so a block can be cut anywhere. */
import type * as DateTime from "effect/DateTime"

export interface Trade {
  readonly blockHeight: number
  readonly createdAt: DateTime.Utc
}

/** How to tell trades apart. Those without an `id` are told by their `content`, and by how often that has come. */
export interface Identity<A> {
  readonly id: (trade: A) => string | undefined
  readonly content: (trade: A) => string
}

/** One reading of the trades in order: a subscription, or a walk through the history. */
export type Pass<A> = (trade: A) => string

export interface Tape<A> {
  /** The block of the newest trade, or the one to start with; 0 before either is known. */
  readonly height: () => number
  /** The oldest block that has not been checked against the history; 0 if that is any since the start. */
  readonly unchecked: () => number
  readonly has: (trade: A, key: string) => boolean
  /** Records a trade, and says whether it is new. */
  readonly add: (trade: A, key: string) => boolean
  /** Says whether a past block had this many trades delivered, and takes it as checked. */
  readonly check: (height: number, trades: number) => boolean
}

// No replay is longer, and no block that a chain can make has more.
const maxKeys = 20_000
const maxUnchecked = 20_000

export const makePass = <A extends Trade>({ id, content }: Identity<A>): Pass<A> => {
  const times = new Map<string, number>()
  let height = 0
  return (trade) => {
    const known = id(trade)
    if (known !== undefined) return known
    if (trade.blockHeight !== height || times.size > 2 * maxKeys) times.clear()
    height = trade.blockHeight
    const text = content(trade)
    const count = (times.get(text) ?? 0) + 1
    times.set(text, count)
    return `${text} ${count}`
  }
}

/** How far this machine's clock may be ahead of the chain's, in milliseconds. */
export const clockSlack = 60_000

/** Blocks from well before `start`, in milliseconds, are not checked: they came in the first replay, which is whole. */
export const makeTape = <A extends Trade>(since: number | undefined, start: number): Tape<A> => {
  let height = since === undefined ? 0 : Math.max(1, since)
  let unchecked = height
  let delivered = 0
  let keys = new Set<string>()
  let olderKeys: ReadonlySet<string> | undefined
  const counts = new Map<number, number>()

  const forgetBelow = (bound: number): void => {
    unchecked = Math.max(unchecked, bound)
    for (const past of counts.keys()) {
      if (past >= bound) break
      counts.delete(past)
    }
  }

  const enter = ({ blockHeight, createdAt }: A): void => {
    // The first replay may begin in the middle of its first block. A first trade from after the start had no replay.
    if (createdAt.epochMillis < start - (height === 0 ? 0 : clockSlack)) forgetBelow(blockHeight + 1)
    else if (height >= unchecked) counts.set(height, delivered)
    if (counts.size > maxUnchecked) forgetBelow(([...counts.keys()][maxUnchecked / 2] ?? height) + 1)
    height = blockHeight
    delivered = 0
    keys = new Set()
    olderKeys = undefined
  }

  const has = (trade: A, key: string): boolean =>
    trade.blockHeight < height || (trade.blockHeight === height && (keys.has(key) || olderKeys?.has(key) === true))

  return {
    height: () => height,
    unchecked: () => Math.min(unchecked, height),
    has,
    add: (trade, key) => {
      if (has(trade, key)) return false
      if (trade.blockHeight > height) enter(trade)
      if (keys.size === maxKeys) [olderKeys, keys] = [keys, new Set()]
      keys.add(key)
      delivered++
      return true
    },
    check: (past, trades) => {
      const isWhole = past < unchecked || (counts.get(past) ?? 0) >= trades
      forgetBelow(past + 1)
      return isWhole
    },
  }
}
