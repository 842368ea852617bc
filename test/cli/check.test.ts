import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, TestClock } from "effect"
import { Secret, Session } from "../../src/index.js"
import { Hyperliquid } from "../../src/venues/hyperliquid/index.js"
import { addressOf, asBot, inTime, key, now, on, openBook, otherKey, run } from "./harness.js"

const names = ["Venue", "Network", "Key", "Account", "Margin", "Budget", "Clock", "Socket"]

/** The failures by name. Every check has its line, and the exit code agrees with them. */
const failures = Effect.fnUntraced(function* (env, options) {
  const { code, out, err } = yield* run("check", env, options)
  const lines = [...out.matchAll(/^(ok|FAIL|-) +(\w+) +(.*)$/gm)]
  expect(
    lines.map(([, , name]) => name),
    err,
  ).toEqual(names)
  const failed = lines.filter(([, mark]) => mark === "FAIL").map(([, , name, text]) => [name, text])
  expect(code).toBe(failed.length === 0 ? 0 : 1)
  for (const secret of [key, otherKey]) expect(out + err).not.toContain(secret)
  return Object.fromEntries(failed)
})

const saying = (pattern) => expect.stringMatching(pattern)

describe.each(["hyperliquid", "dango"])("check on %s", (venue) => {
  it.live("passes a set-up that can trade, and places and cancels nothing", () =>
    on(venue, function* (stage) {
      yield* openBook(stage)
      const sent = yield* stage.sent
      expect(yield* failures(stage.keyed)).toEqual({})
      expect((yield* stage.sent).filter((type) => type !== "noop")).toEqual(sent)
    }),
  )

  it.live("catches a wrong clock, a dead socket and a venue that is down", () =>
    on(venue, function* ({ keyed, sandbox }) {
      expect(yield* failures(keyed, { skew: 90_000 })).toEqual({ Clock: saying(/90 s ahead of .*NTP/) })
      expect(yield* failures(keyed, { skew: -3_600_000 })).toEqual({ Clock: saying(/3600 s behind .*NTP/) })
      yield* sandbox.refuseSockets()
      expect(yield* failures(keyed)).toEqual({ Socket: saying(/firewall/) })
      yield* sandbox.setFaults({ seed: 1, rate: 1, kinds: [{ type: "serverError" }] })
      expect(yield* failures(keyed)).toEqual({ Venue: saying(/Check \w+_URL/) })
    }),
  )

  it.live("catches an account with no margin", () =>
    on(
      venue,
      function* ({ keyed }) {
        expect(yield* failures(keyed)).toEqual({ Margin: saying(/^0\.00 is free.* Move .*USDC/) })
      },
      { margin: "0", ...(venue === "hyperliquid" && { spot: "50" }) },
    ),
  )
})

describe("check on Hyperliquid", () => {
  it.live("catches a wrong key, network, account and vault", () =>
    on("hyperliquid", function* ({ keyed, watching, sandbox, address }) {
      const other = yield* addressOf(otherKey)
      const unknown = { Key: saying(/unknown on testnet.*never approved/) }
      expect(yield* failures({ ...keyed, HYPERLIQUID_PRIVATE_KEY: otherKey })).toEqual(unknown)
      expect(yield* failures({ ...watching, HYPERLIQUID_PRIVATE_KEY: otherKey })).toEqual(unknown)
      expect(yield* failures({ ...keyed, HYPERLIQUID_NETWORK: "mainnet" })).toEqual({
        Network: saying(/Set HYPERLIQUID_NETWORK=testnet/),
      })
      expect(yield* failures({ ...keyed, HYPERLIQUID_ADDRESS: other })).toEqual({ Account: saying(/is unknown/) })
      yield* sandbox.fund(other, { margin: "10" })
      expect(yield* failures({ ...keyed, HYPERLIQUID_ADDRESS: other })).toEqual({ Account: saying(/key trades for/) })

      const [own, foreign] = [
        yield* sandbox.createSubAccount(address, "a"),
        yield* sandbox.createSubAccount(other, "b"),
      ]
      yield* sandbox.fund(own, { margin: "10" })
      expect(yield* failures({ ...keyed, HYPERLIQUID_VAULT_ADDRESS: own })).toEqual({})
      expect(yield* failures({ ...keyed, HYPERLIQUID_ADDRESS: own })).toEqual({
        Account: saying(/to HYPERLIQUID_VAULT/),
      })
      expect(yield* failures({ ...keyed, HYPERLIQUID_VAULT_ADDRESS: foreign })).toEqual({
        Account: saying(/no sub-account/),
      })
    }),
  )

  it.live("tells whose agent a key is and until when, and catches its address as the account, and its end", () =>
    on("hyperliquid", function* ({ open, address }) {
      const agent = yield* addressOf(otherKey)
      const validUntil = new Date((yield* now) + 3_600_000)
      yield* inTime((yield* Hyperliquid.Hyperliquid).approveAgent({ address: agent, name: "\x1b[2Jbot", validUntil }))
      const env = { ...open, HYPERLIQUID_PRIVATE_KEY: otherKey }
      const { code, out } = yield* run("check", env)
      expect([code, out]).toEqual([
        0,
        saying(`an agent of ${address}. It is "\\?\\[2Jbot", and good until 2026-01-05 01:00 UTC`),
      ])
      expect(yield* failures({ ...env, HYPERLIQUID_ADDRESS: agent })).toEqual({
        Account: saying(`is an agent.*Set HYPERLIQUID_ADDRESS to its account, ${address}`),
      })
      yield* TestClock.adjust("61 minutes")
      expect(yield* failures({ ...env, HYPERLIQUID_ADDRESS: address })).toEqual({ Key: saying(/approve a new/i) })
      expect(yield* failures(env)).toEqual({ Key: saying(/approve a new/i) })
    }),
  )

  it.live("catches a request budget that is spent", () =>
    on(
      "hyperliquid",
      function* (stage) {
        yield* asBot(stage, function* (trader) {
          for (const price of ["1900", "1901"]) yield* trader.place({ symbol: "ETH", side: "BUY", size: "1", price })
        })
        expect(yield* failures(stage.keyed)).toEqual({ Budget: saying(/one action in 10 s/) })
      },
      { requestBudget: 2 },
    ),
  )
})

describe("check on Dango", () => {
  it.live("catches a wrong key, scheme, chain and account", () =>
    on("dango", function* ({ keyed, sandbox, address }) {
      expect(yield* failures({ ...keyed, DANGO_PRIVATE_KEY: otherKey })).toEqual({ Key: saying(/No user holds/) })
      expect(yield* failures({ ...keyed, DANGO_KEY_SCHEME: "eip712" })).toEqual({ Key: saying(/SCHEME=secp256k1/) })
      expect(yield* failures({ ...keyed, DANGO_CHAIN_ID: "dango-1" })).toEqual({ Network: saying(/sandbox-1, but/) })
      const stranger = yield* sandbox.createAccount(yield* Secret.secp256k1(otherKey))
      for (const DANGO_ADDRESS of [stranger.address, yield* addressOf(key)]) {
        expect(yield* failures({ ...keyed, DANGO_ADDRESS })).toEqual({ Account: saying(`first account is ${address}`) })
      }
    }),
  )

  it.live("takes a session, and catches one that has ended, is for another chain, or is nobody's", () =>
    on("dango", function* (stage) {
      const grant = Effect.fnUntraced(function* (key, chainId) {
        const session = yield* Session.create(yield* Secret.secp256k1(key), { chainId, expiresIn: "10 minutes" })
        return { ...stage.open, DANGO_SESSION: Redacted.value(Session.save(session)) }
      })
      const env = yield* grant(key, "sandbox-1")
      expect(yield* run("check", env)).toMatchObject({
        code: 0,
        out: saying(/session of .* until 2026-01-05 00:10 UTC/),
      })
      expect(yield* failures(yield* grant(key, "dango-1"))).toEqual({ Network: saying(/the session is for/) })
      expect(yield* failures(yield* grant(otherKey, "sandbox-1"))).toEqual({ Key: saying(/granted this session/) })
      yield* openBook(stage)
      expect(yield* run("flatten -y", env)).toMatchObject({ code: 0, out: saying(/No positions/) })
      yield* TestClock.adjust("10 minutes")
      expect(yield* failures(env)).toEqual({ Key: saying(/ended at 2026-01-05 00:10 UTC\. Grant a new one/) })
    }),
  )

  it.live("catches trading that is off, and an account with no gas", () =>
    on(
      "dango",
      function* ({ keyed, sandbox }) {
        yield* sandbox.configure({ param: { trading_enabled: false } })
        expect(yield* failures(keyed)).toEqual({ Network: saying(/turned off/), Budget: saying(/pay for gas/) })
      },
      { gasFeeRate: "0.1", balance: 0n },
    ),
  )
})
