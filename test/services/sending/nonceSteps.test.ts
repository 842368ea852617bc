import { expect, it } from "@effect/vitest"
import { Utils } from "effect"
import * as Nonces from "../../../src/services/nonces/nonceState.js"

const blockOrder = ["postOnly", "cancel", "other"]

/** The chain's rules, written from the protocol and not from the steps. */
const makeChain = (history, floor) => {
  let window = history
  let mempool = []
  let millis = 0
  const refusal = (nonce) => {
    if (window.length === 0) return (floor === undefined ? nonce < 100 : nonce > floor) ? undefined : "bad first"
    if (window.includes(nonce)) return "seen"
    if (window.every((seen) => seen > nonce)) return "too old"
    return window.every((seen) => nonce > seen + 100) ? "too far ahead" : undefined
  }
  return {
    refusals: [],
    landed: 0,
    read: () => ({ seen: window, next: (window.at(-1) ?? floor ?? -1) + 1, blockMillis: millis }),
    offer(tx) {
      const why = refusal(tx.nonce)
      if (why === undefined) mempool.push(tx)
      else this.refusals.push(`${tx.nonce} at the check: ${why}`)
    },
    makeBlock() {
      millis += 300
      for (const { nonce } of blockOrder.flatMap((kind) => mempool.filter((tx) => tx.kind === kind))) {
        const why = refusal(nonce)
        if (why !== undefined) this.refusals.push(`${nonce} in a block: ${why}`)
        else {
          window = [...window, nonce].sort((a, b) => a - b).slice(-20)
          this.landed++
        }
      }
      mempool = []
    },
  }
}

/** Takes, delivers, answers, reads and makes blocks in a random order. Reads can be stale and out of order. */
const simulate = (seed, take = Nonces.take) => {
  const dice = new Utils.PCGRandom(seed)
  const pull = (list) => list.splice(dice.number() < 0.7 ? -1 : dice.integer(list.length), 1)[0]
  const chain = [
    () => makeChain([]),
    () => makeChain([], 41),
    () => makeChain([5]),
    () => makeChain([...Array(20).keys()]),
  ][seed % 4]()
  const [blockRate, mix] = [[0.002, 0.02, 0.1][seed % 3], dice.number()]
  let state = Nonces.observe(Nonces.startingAt(0), chain.read(), { before: undefined, now: 0, rewind: "ifStuck" })
  const [travelling, unanswered, reads] = [[], [], []]
  let sent = 0
  let mostInFlight = 0

  const deliver = (lease) => {
    chain.offer(lease)
    unanswered.push(lease)
    sent++
  }
  for (let now = 0; now < 1_000; now++) {
    const roll = dice.number()
    if (dice.number() < blockRate) chain.makeBlock()
    if (roll < 0.4) {
      const [taken, next] = take(state, dice.number() < mix ? "other" : blockOrder[dice.integer(2)], now, 15_000)
      state = next
      if (typeof taken === "object") travelling.push(taken)
    } else if (roll < 0.65 && travelling.length > 0) {
      const lease = pull(travelling)
      if (dice.number() < 0.1) state = Nonces.settle(state, lease, "unused", now)
      else deliver(lease)
    } else if (roll < 0.9 && unanswered.length > 0) {
      state = Nonces.settle(state, pull(unanswered), "accepted", now)
    } else if (roll > 0.95) {
      reads.push({ before: state, seen: chain.read() })
    } else if (roll > 0.9 && reads.length > 0) {
      const { before, seen } = pull(reads)
      state = Nonces.observe(state, seen, { before, now, rewind: dice.number() < 0.5 ? "always" : "ifStuck" })
    }
    mostInFlight = Math.max(mostInFlight, state.leases.length)
  }
  travelling.forEach(deliver)
  chain.makeBlock()
  return { refusals: chain.refusals, lost: sent - chain.landed, sent, mostInFlight }
}

const seeds = [...Array(240).keys()]

it("every nonce that is given out and sent lands, in any interleaving", () => {
  const results = seeds.map((seed) => ({ seed, ...simulate(seed) }))
  expect(results.filter(({ lost }) => lost !== 0)).toEqual([])
  expect(results.reduce((total, { sent }) => total + sent, 0)).toBeGreaterThan(20_000)
  expect(Math.max(...results.map(({ mostInFlight }) => mostInFlight))).toBeGreaterThan(80)
})

it("the model loses transactions when either limit is ignored", () => {
  const refusalsWith = (change) =>
    seeds
      .slice(0, 48)
      .flatMap((seed) => simulate(seed, (state, ...rest) => Nonces.take(change(state), ...rest)).refusals)
      .join()
  expect(refusalsWith((state) => ({ ...state, leases: [] }))).toMatch(/in a block: too old/)
  expect(refusalsWith((state) => ({ ...state, chainNext: state.next }))).toMatch(/too far ahead/)
})

it("orders leave room for a cancel, in both limits", () => {
  const fill = (state, kind, outcome) => {
    const [taken, next] = Nonces.take(state, kind, 0, 15_000)
    return typeof taken === "object"
      ? fill(outcome ? Nonces.settle(next, taken, outcome, 0) : next, kind, outcome)
      : state
  }
  const start = { ...Nonces.startingAt(50), empty: false }
  const [unanswered, accepted] = [fill(start, "other"), fill(start, "other", "accepted")]
  expect([unanswered.next, fill(unanswered, "cancel").next]).toEqual([50 + 17, 50 + 20])
  expect([accepted.next, fill(accepted, "cancel", "accepted").next]).toEqual([50 + 90, 50 + 100])
})
