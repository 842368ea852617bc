/** The checks of a Hyperliquid set-up. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Feed from "../../Feed.js"
import type { Account } from "../../trading/Trader.js"
import { Hyperliquid, type Service } from "../../venues/hyperliquid/Hyperliquid.js"
import { money } from "../accountView.js"
import {
  type Checklist,
  clockAgrees,
  type Finding,
  hasMargin,
  socketDelivers,
  venueAnswers,
} from "../commands/check.js"
import { type Failure, failWith } from "../run.js"
import { minuteOf } from "../text.js"
import { hostOf } from "./commandVenue.js"

interface SetUp {
  readonly url: string
  readonly address: string | undefined
  readonly vaultAddress: string | undefined
  /** A client that acts for `vaultAddress`. The one in the context has only the key. */
  readonly forVault: Service | undefined
  /** With the money on every dex. */
  readonly accountAt: (address: string) => Effect.Effect<Account, Failure>
}

/** What the venue knows an address as. `account` is an agent's. */
interface Role {
  readonly role: string
  readonly account: string | undefined
}

const RoleReply = Schema.Struct({
  role: Schema.String,
  data: Schema.optional(Schema.Struct({ user: Schema.optional(Schema.Lowercase) })),
})

const roleOf = (client: Service, user: string): Effect.Effect<Role, Failure> =>
  Effect.map(client.rawRead({ type: "userRole", user }, RoleReply), ({ role, data }) => ({ role, account: data?.user }))

/** An account's state is the lightest read that has the venue's time. */
const timeOn = (client: Service): Effect.Effect<number, Failure> =>
  Effect.map(
    client.rawRead({ type: "clearinghouseState", user: client.signer }, Schema.Struct({ time: Schema.Number })),
    ({ time }) => time,
  )

/**
 * The venue's text if it refuses the key. No read tells which network a server is, or whether a key may trade for a
 * vault, so this signs a `noop`, which only uses up a nonce.
 */
const refusalOf = (client: Service): Effect.Effect<string | undefined, Failure> =>
  client.rawAction({ type: "noop" }).pipe(
    Effect.as(undefined),
    Effect.catchTag("OrderRejected", ({ reason, venueMessage }) =>
      Effect.succeed(reason === "Unauthorized" ? venueMessage : undefined),
    ),
  )

/** A signature for the other network recovers to a stranger's address, which the refusal names. */
const checkNetwork = Effect.fnUntraced(function* (client: Service) {
  const { network, signer } = client
  const named = (yield* refusalOf(client))?.match(/0x[\da-f]{40}/i)?.[0].toLowerCase()
  if (named === undefined || named === signer) return `The server takes signatures for ${network}.`
  const other = network === "mainnet" ? "testnet" : "mainnet"
  return yield* failWith(
    `The server refuses signatures for ${network}. Set HYPERLIQUID_NETWORK=${other}, or correct HYPERLIQUID_URL.`,
  )
})

const checkKey = Effect.fnUntraced(function* (client: Service, { role, account }: Role, given: string | undefined) {
  const { signer, network } = client
  const master = account ?? given
  const isAgent = role === "agent"
  if (role !== "missing" && !isAgent) return `${signer}, an account's own key, which does not expire.`

  const agents = master === undefined ? [] : yield* client.agents({ address: master })
  const { name, validUntil } = agents.find(({ address }) => address.toLowerCase() === signer) ?? {}
  const until = validUntil && minuteOf(validUntil.epochMillis)
  if (validUntil !== undefined && validUntil.epochMillis <= (yield* timeOn(client))) {
    return yield* failWith(`${signer} was an agent of ${master} until ${until}. Approve a new agent, and use its key.`)
  }
  if (isAgent) {
    const life =
      until === undefined ? "The venue does not tell until when." : `It is "${name}", and good until ${until}.`
    return `${signer}, an agent of ${master}. ${life}`
  }
  return yield* failWith(
    `${signer} is unknown on ${network}. Check HYPERLIQUID_PRIVATE_KEY and HYPERLIQUID_NETWORK. ` +
      "If it is an agent, it has expired or was never approved, so approve a new one. If it is an account, deposit first.",
  )
})

const modes = {
  standard: "a standard account",
  unified: "a unified account",
  portfolioMargin: "on portfolio margin",
  dexAbstraction: "on dex abstraction",
}

/** `owner` is the account that the key trades for, if the venue knows one. */
const checkAccount = Effect.fnUntraced(function* (
  client: Service,
  traded: string,
  owner: string | undefined,
  { address, vaultAddress, forVault }: SetUp,
) {
  if (address !== undefined && address !== owner && !(address === vaultAddress && owner !== undefined)) {
    const { role, account } = yield* roleOf(client, address)
    if (role === "agent") {
      return yield* failWith(
        `${address} is an agent, and reads as empty. Set HYPERLIQUID_ADDRESS to its account, ${account}.`,
      )
    }
    if (role === "missing") {
      return yield* failWith(
        `${address} is unknown on ${client.network}. Check HYPERLIQUID_ADDRESS and HYPERLIQUID_NETWORK.`,
      )
    }
    if (owner !== undefined) {
      const advice = role === "user" ? "Correct HYPERLIQUID_ADDRESS or the key" : "Move it to HYPERLIQUID_VAULT_ADDRESS"
      return yield* failWith(`HYPERLIQUID_ADDRESS is ${address}, but the key trades for ${owner}. ${advice}.`)
    }
  }
  if (forVault !== undefined && owner !== undefined && (yield* refusalOf(forVault)) !== undefined) {
    return yield* failWith(`${vaultAddress} is no sub-account or vault of ${owner}. Correct HYPERLIQUID_VAULT_ADDRESS.`)
  }
  return `${traded}, ${modes[yield* client.accountMode({ address: traded })]}.`
})

const checkMargin = Effect.fnUntraced(function* (client: Service, address: string, { accountAt }: SetUp) {
  const account = yield* client.account({ address })
  if (!BigDecimal.isPositive(account.equity)) {
    const { equity } = yield* accountAt(address)
    if (BigDecimal.isPositive(equity))
      return `${money(equity)} in equity is on builder dexes, and none on the main one.`
  }
  const spot = BigDecimal.isPositive(account.equity) ? [] : yield* client.spotBalances({ address })
  const usdc = spot.find(({ coin, total }) => coin === "USDC" && BigDecimal.isPositive(total))
  return yield* hasMargin(account, usdc ? `Move some of its ${money(usdc.total)} spot USDC to perps.` : "Deposit USDC.")
})

const checkBudget = (client: Service, address: string): Finding =>
  Effect.flatMap(client.requestBudget({ address }), ({ remaining, cap }) =>
    remaining > 0
      ? Effect.succeed(`${remaining} of ${cap} requests are left.`)
      : failWith(
          `All ${cap} requests are used, so the venue takes one action in 10 s. Each USDC that you trade earns one more.`,
        ),
  )

export const checkHyperliquid = Effect.fnUntraced(function* ({ test, skip }: Checklist, setUp: SetUp) {
  const client = yield* Hyperliquid
  const time = timeOn(client)
  const ofAccount = ["Margin", "Budget"]

  if (!(yield* test("Venue", venueAnswers(hostOf(setUp.url), "HYPERLIQUID_URL", time)))) {
    return yield* skip("Network", "Key", "Account", ...ofAccount, "Clock", "Socket")
  }
  yield* test("Network", checkNetwork(client))

  const keyRole = yield* Effect.cached(roleOf(client, client.signer))
  yield* test(
    "Key",
    Effect.flatMap(keyRole, (role) => checkKey(client, role, setUp.address)),
  )

  const owner = yield* Effect.match(keyRole, {
    onSuccess: ({ role, account }) => (role === "missing" ? undefined : role === "agent" ? account : client.signer),
    onFailure: () => undefined,
  })
  const traded = setUp.vaultAddress ?? setUp.address ?? owner
  if (traded === undefined) yield* skip("Account", ...ofAccount)
  else if (!(yield* test("Account", checkAccount(client, traded, owner, setUp)))) yield* skip(...ofAccount)
  else
    yield* Effect.all([test("Margin", checkMargin(client, traded, setUp)), test("Budget", checkBudget(client, traded))])

  yield* test("Clock", clockAgrees(time))
  yield* test("Socket", socketDelivers(Feed.subscribe({ provider: "hyperliquid", channel: "prices" })))
})
