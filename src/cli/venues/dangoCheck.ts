/** The checks of a Dango set-up. They are all reads. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { expiryMillis } from "../../crypto/localSecret.js"
import type { Secret } from "../../crypto/Secret.js"
import { Accounts, type Service as AccountsService } from "../../services/Accounts.js"
import { Info, type Service as InfoService } from "../../services/Info.js"
import { Subscriptions } from "../../streams/Subscriptions.js"
import { type Checklist, clockAgrees, hasMargin, socketDelivers, venueAnswers } from "../commands/check.js"
import { failWith } from "../run.js"
import { minuteOf } from "../text.js"
import { hostOf } from "./commandVenue.js"

interface SetUp extends Pick<Secret, "key" | "keyHash" | "session"> {
  readonly url: string
  readonly chainId: string | undefined
  readonly address: string | undefined
}

type Users = Effect.Effect.Success<ReturnType<AccountsService["usersByKeyHash"]>>

const zero = BigDecimal.make(0n, 0)
/** A session with no end has one far past this, the year 9999. */
const lastMillis = 253_402_214_400_000

const checkNetwork = Effect.fnUntraced(function* (info: InfoService, { chainId: expected, session }: SetUp) {
  const { chainId } = yield* info.queryStatus
  const differs = (other: string, whose: string, advice: string) =>
    failWith(`The node is on ${chainId}, but ${whose} ${other}. Correct DANGO_URL, or ${advice}.`)
  if (expected !== undefined && expected !== chainId)
    return yield* differs(expected, "DANGO_CHAIN_ID is", "that variable")
  if (session !== undefined && session.chain_id !== chainId) {
    return yield* differs(session.chain_id, "the session is for", "grant a new session")
  }
  if ((yield* info.perpsParam).tradingEnabled) return `The chain is ${chainId}, and trading is on.`
  return yield* failWith(`Trading is turned off on ${chainId}. Point DANGO_URL at a chain where it is on.`)
})

/** Any user may list any key, so of several the account's owner counts. */
const holderOf = (users: Users, address: string | undefined): Users[number] | undefined =>
  users.find(({ accounts }) => accounts.some((each) => each.address === address)) ?? users[0]

const checkKey = (users: Users, { key, session, address }: SetUp, now: number) => {
  const user = holderOf(users, address)
  if (user === undefined) {
    return failWith(
      session === undefined
        ? "No user holds this key. Check DANGO_PRIVATE_KEY and DANGO_URL, or try " +
            `DANGO_KEY_SCHEME=${"ethereum" in key ? "secp256k1" : "eip712"}. A new key needs Accounts.registerUser.`
        : "No user holds the key that granted this session. Grant a new one with a key of yours.",
    )
  }
  const whose = `user ${user.index} (${user.name})`
  if (session === undefined) return Effect.succeed(`A key of ${whose}, which does not expire.`)
  const end = expiryMillis(session.expire_at)
  if (end <= now)
    return failWith(`The session of ${whose} ended at ${minuteOf(end)}. Grant a new one with Session.create.`)
  return Effect.succeed(`A session of ${whose}, ${end > lastMillis ? "with no end" : `good until ${minuteOf(end)}`}.`)
}

const checkAccount = Effect.fnUntraced(function* (
  accounts: AccountsService,
  users: Users,
  address: string,
  setUp: SetUp,
) {
  if (setUp.address === undefined && users.length > 1) {
    return yield* failWith("Several users list this key, and one may be a stranger. Set DANGO_ADDRESS to your account.")
  }
  const account = Option.getOrUndefined(yield* accounts.account(address))
  const own = users[0]?.accounts[0]?.address
  const advice =
    own === undefined ? "Correct DANGO_ADDRESS." : `Correct DANGO_ADDRESS: the key's first account is ${own}.`
  if (account === undefined) return yield* failWith(`There is no account at ${address}. ${advice}`)
  if (users.length > 0 && !users.some(({ index }) => index === account.owner)) {
    return yield* failWith(`${address} belongs to user ${account.owner}, who does not hold this key. ${advice}`)
  }
  const status = Option.getOrElse(yield* accounts.status(address), () => "inactive")
  if (status === "active") return `${address}, active, on cross margin.`
  const remedy = status === "inactive" ? "Pay in the minimum deposit through the bridge" : "Use another account"
  return yield* failWith(`${address} is ${status}, so it cannot send. ${remedy}.`)
})

const checkMargin = Effect.fnUntraced(function* (info: InfoService, address: string) {
  const state = Option.getOrUndefined(yield* info.userStateExtended(address))
  const figures = { equity: state?.equity ?? zero, availableMargin: state?.availableMargin ?? zero }
  return yield* hasMargin(figures, "Move USDC to margin with Exchange.depositMargin.")
})

/** What limits an account's requests on Dango is the gas that it can pay for. */
const checkGas = Effect.fnUntraced(function* (info: InfoService, address: string) {
  const { gasFeeRate, gasToken } = yield* info.config
  if (BigDecimal.isZero(gasFeeRate)) return "An account has no request budget here, and gas is free."
  const balance = yield* info.balance(address, gasToken)
  if (balance > 0n) return `${balance} base units of ${gasToken} are left to pay for gas.`
  return yield* failWith(`The account has no ${gasToken} outside its margin to pay for gas. Send it some.`)
})

export const checkDango = Effect.fnUntraced(function* ({ test, skip }: Checklist, setUp: SetUp) {
  const [info, accounts, subscriptions] = yield* Effect.all([Info, Accounts, Subscriptions])
  const time = Effect.map(info.queryStatus, ({ lastFinalizedBlock }) => lastFinalizedBlock.timestamp.epochMillis)
  const ofAccount = ["Margin", "Budget"]

  if (!(yield* test("Venue", venueAnswers(hostOf(setUp.url), "DANGO_URL", time)))) {
    return yield* skip("Network", "Key", "Account", ...ofAccount, "Clock", "Socket")
  }
  yield* test("Network", checkNetwork(info, setUp))

  const holders = yield* Effect.cached(accounts.usersByKeyHash(setUp.keyHash))
  yield* test(
    "Key",
    Effect.flatMap(Effect.zip(holders, time), ([users, now]) => checkKey(users, setUp, now)),
  )

  const users = yield* Effect.orElseSucceed(holders, (): Users => [])
  const address = setUp.address ?? users[0]?.accounts[0]?.address
  if (address === undefined) yield* skip("Account", ...ofAccount)
  else if (!(yield* test("Account", checkAccount(accounts, users, address, setUp)))) yield* skip(...ofAccount)
  else yield* Effect.all([test("Margin", checkMargin(info, address)), test("Budget", checkGas(info, address))])

  yield* test("Clock", clockAgrees(time))
  yield* test("Socket", socketDelivers(subscriptions.queryApp({ request: { config: {} } })))
})
