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

export interface DeliveredTrades<A> {
  /** The block of the newest trade, or the one to start with; 0 before either is known. */
  readonly height: () => number
  /** The oldest block that has not been checked against the history. It is infinite until the start is known. */
  readonly firstUnchecked: () => number
  readonly has: (trade: A, key: string) => boolean
  /** Whether a new trade, which has `place` others before it in its block, comes before one that was delivered. */
  readonly isLate: (trade: A, place: number) => boolean
  /** Whether a trade is later in time than the newest one though in a lower block. */
  readonly suggestsNewChain: (trade: A) => boolean
  /** Records a new trade. */
  readonly add: (trade: A, key: string) => void
  /** Says whether a block had this many trades delivered. If so, it and those before it count as checked. */
  readonly check: (height: number, trades: number) => boolean
}

// No replay is longer, and no block that a chain can make has more.
const maxKeys = 20_000
// Blocks with trades, which is hours of them.
const maxUnchecked = 20_000

/** Gives each trade its key. Make one for each reading of the trades in order, such as a subscription. */
export const makeKeyOf = <A extends Trade>({ id, content }: Identity<A>): ((trade: A) => string) => {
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

/**
 * `newest` is the chain's height when the node first answered, if it did. If that was late, `openedAt` is the chain's
 * time in milliseconds when the stream was opened. Trades from before both are checked only from `since`.
 */
export const makeDeliveredTrades = <A extends Trade>(
  since: number | undefined,
  newest: number | undefined,
  openedAt = Number.POSITIVE_INFINITY,
): DeliveredTrades<A> => {
  let height = since === undefined ? 0 : Math.max(1, since)
  let firstUnchecked = height || (newest ?? Number.POSITIVE_INFINITY) + 1
  let millis = Number.POSITIVE_INFINITY
  let count = 0
  let isPastOpening = since !== undefined
  let keys = new Set<string>()
  let olderKeys: ReadonlySet<string> | undefined
  const counts = new Map<number, number>()

  const forgetBelow = (bound: number): void => {
    firstUnchecked = Math.max(firstUnchecked, bound)
    for (const past of counts.keys()) {
      if (past >= bound) break
      counts.delete(past)
    }
  }

  const enter = ({ blockHeight, createdAt }: Trade): void => {
    // The first replay may begin in the middle of its first block.
    if (firstUnchecked === Number.POSITIVE_INFINITY) firstUnchecked = blockHeight + 1
    if (!isPastOpening && createdAt.epochMillis > openedAt) {
      isPastOpening = true
      firstUnchecked = Math.min(firstUnchecked, height === 0 ? blockHeight : height + 1)
    }
    if (height >= firstUnchecked) counts.set(height, count)
    if (counts.size > maxUnchecked) forgetBelow(([...counts.keys()][maxUnchecked / 2] ?? height) + 1)
    height = blockHeight
    count = 0
    keys = new Set()
    olderKeys = undefined
  }

  return {
    height: () => height,
    firstUnchecked: () => firstUnchecked,
    has: (trade, key) =>
      trade.blockHeight < height || (trade.blockHeight === height && (keys.has(key) || olderKeys?.has(key) === true)),
    isLate: (trade, place) => trade.blockHeight === height && place < count,
    suggestsNewChain: (trade) => trade.blockHeight < height && trade.createdAt.epochMillis > millis,
    add: (trade, key) => {
      if (trade.blockHeight > height) enter(trade)
      if (keys.size === maxKeys) [olderKeys, keys] = [keys, new Set()]
      keys.add(key)
      millis = trade.createdAt.epochMillis
      count++
    },
    check: (block, trades) => {
      const isWhole = block < firstUnchecked || (block === height ? count : (counts.get(block) ?? 0)) >= trades
      if (isWhole) forgetBelow(block + 1)
      return isWhole
    },
  }
}
