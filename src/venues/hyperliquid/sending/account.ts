/** Which account a key's actions land on. An action names none, and reading another would pass for proof of nothing. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderRejected } from "../../../errors/order.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { singleFlight } from "../../../internal/shared.js"
import { makeSignal, type Signal } from "../../../internal/signal.js"
import { timeoutOption } from "../../../internal/timeout.js"
import { isObject } from "../../../schema/codec/Json.js"
import type { InfoError } from "../info.js"
import { type Agents, makeRequests, type Requests } from "../reads/requests.js"
import { signAction } from "../signing.js"
import type { SendContext } from "./context.js"
import { rejection } from "./replies.js"
import type { VenueClock } from "./stamp.js"

/** What the venue has said of the key. */
interface Key {
  /** Asks for the account that it trades for, which is nothing if the node does not know it. */
  readonly ask: Effect.Effect<string | undefined, InfoError>
  /** The last account that was named, and when by the monotonic clock. */
  last?: { readonly account: string; readonly at: number }
  /** Whether the venue took or refused its last action. */
  isTaken?: boolean
  /** Is notified when that changes. */
  readonly signal: Signal
}

export interface Account {
  /** The account that the actions land on, by the venue's word or else the caller's. Nothing if neither names it. */
  readonly knownAccount: Effect.Effect<string | undefined, InfoError>
  /** The same, once a node that lags has heard of the key. `Unauthorized` if the venue does not know it. */
  readonly tradedAccount: Effect.Effect<string, InfoError | OrderRejected>
  /** The same for a key that has yet to send anything. It may be a new agent, so the node is given a few seconds. */
  readonly awaitedAccount: Effect.Effect<string, InfoError | OrderRejected>
  /** Fails if the actions would land on another account than the one that the client was given. */
  readonly checkAccount: Effect.Effect<void, InfoError | InvalidInput>
  /** Notes that the venue knew the key no later than this time, since an action of it ran. */
  readonly keyKnownBy: (time: number) => void
  /** Notes that the venue refused an action as `Unauthorized`. */
  readonly keyRefused: () => void
  readonly key: Key
}

interface Addresses {
  readonly signer: string
  readonly address: string | undefined
  readonly vaultAddress: string | undefined
}

export const unknownKey = (): OrderRejected =>
  new OrderRejected({
    reason: "Unauthorized",
    venueMessage: "The venue does not know this key.",
    advice:
      "Check that the account has deposited. If the key is an agent that was replaced, give the account as address.",
  })

const otherAccount = (address: string, found: string): InvalidInput =>
  new InvalidInput({
    field: "address",
    reason: `is ${address}, but the key trades for ${found}. A sub-account or vault goes in vaultAddress`,
  })

// The question weighs 60 of the minute's 1200.
const pauseMillis = 3_000

export const makeAccount = (
  requests: Requests,
  agents: Agents,
  clock: VenueClock<InfoError>,
  given: Addresses,
): Account => {
  const { signer, vaultAddress } = given
  const address = given.address ?? signer

  const ask = agents.accountOf(signer).pipe(
    // A server that does not tell roles leaves the caller's word, or an account with money in it, which no agent has.
    Effect.catchTag("ClientError", (error) => {
      if (error.status !== 422) return error
      if (address !== signer || vaultAddress !== undefined) return Effect.succeed(address)
      return Effect.flatMap(requests.accountState({ user: address }), ({ marginSummary }) =>
        marginSummary.accountValue.value > 0n ? Effect.succeed(address) : error,
      )
    }),
    Effect.zipWith(monotonicMillis, (account, at) => {
      if (account !== undefined) key.last = { account, at }
      return account
    }),
    singleFlight,
  )
  const key: Key = { ask, signal: makeSignal() }
  const signersAccount = Effect.suspend(() => (key.last === undefined ? ask : Effect.succeed(key.last.account)))
  const knownAccount =
    vaultAddress === undefined
      ? Effect.map(signersAccount, (found) => found ?? given.address)
      : Effect.succeed(vaultAddress)

  let knownBy = 0
  /** A key that has sent nothing is given so many more `tries`. */
  const findAccount = Effect.fnUntraced(function* (tries: number) {
    let found = yield* knownAccount
    let nodeTime = 0
    for (let tried = 0; found === undefined; tried++) {
      if (nodeTime >= knownBy && (tried >= tries || key.isTaken !== undefined)) return yield* unknownKey()
      yield* Effect.sleep(pauseMillis)
      nodeTime = yield* clock.read
      found = yield* knownAccount
    }
    return found
  })

  // With a wrong `address`, the reads would show one account while another is traded. A key that the venue does not
  // know may yet be approved, for any account.
  const checkAccount = Effect.flatMap(signersAccount, (found = address) =>
    found === address ? Effect.void : otherAccount(address, found),
  )

  const noteAnswer = (isTaken: boolean): void => {
    if (key.isTaken === isTaken) return
    key.isTaken = isTaken
    key.signal.notify()
  }

  return {
    knownAccount,
    tradedAccount: findAccount(0),
    awaitedAccount: findAccount(3),
    checkAccount: vaultAddress !== undefined || address === signer ? Effect.void : checkAccount,
    keyKnownBy: (time) => {
      knownBy = Math.max(knownBy, time)
      noteAnswer(true)
    },
    keyRefused: () => noteAnswer(false),
    key,
  }
}

/** Whose account a `Trader` follows, for as long as its key trades for it. */
export interface Identity {
  /** Once the account is known, this never waits. A check that is due runs beside it. */
  readonly user: Effect.Effect<string, InfoError | InvalidInput>
  /** The same, but it gives such a check a moment to end. */
  readonly confirmed: Effect.Effect<string, InfoError | InvalidInput>
  /** Checks the key, and ends when the next check is due. */
  readonly watch: Effect.Effect<void, InfoError | InvalidInput>
}

/** How long an answer holds: for an agent, and for a key that was not known or could not be checked. */
const recheckMillis = { agent: 60_000, failed: 15_000 }
const momentMillis = 500

export const makeIdentity = (context: SendContext, scope: Scope.Scope): Identity => {
  const { connection, key, signer, network, masterAddress, vaultAddress, clock, lifeMillis } = context
  const { extraAgents } = makeRequests(connection.info)
  let verdict: Either.Either<string, InvalidInput> | undefined
  let [dueAt, wasTaken] = [0, key.isTaken]
  let validUntil: number | undefined
  let recheck: Fiber.RuntimeFiber<void> | undefined

  const notKnown = new InvalidInput({
    field: "secret",
    reason:
      `Hyperliquid does not know the key of ${signer.address} on ${network}. If it is an agent's, it has expired or ` +
      "was replaced, so approve a new one. If it is the account's own, deposit first",
  })

  // A node that lags says "missing" of a new agent too. The order endpoint does not lag, and a noop changes nothing.
  const isTakenNow = Effect.gen(function* () {
    yield* connection.admit(1)
    const now = yield* clock.now
    const envelope = { nonce: yield* context.nextNonce(now), vaultAddress, expiresAfter: now + lifeMillis }
    const reply = yield* context.post(yield* signAction(signer, network, { type: "noop" }, envelope))
    return !(
      isObject(reply) &&
      typeof reply.response === "string" &&
      rejection(reply.response).reason === "Unauthorized"
    )
  }).pipe(Effect.catchTag("SigningError", () => Effect.succeed(false)))

  const find = Effect.gen(function* () {
    const { last } = key
    const isFresh =
      verdict === undefined &&
      key.isTaken !== false &&
      (yield* monotonicMillis) < (last?.at ?? Number.NEGATIVE_INFINITY) + recheckMillis.agent
    let found = isFresh ? last?.account : yield* key.ask
    while (found === undefined && (yield* isTakenNow)) {
      found = last?.account ?? (yield* Effect.delay(key.ask, pauseMillis))
    }
    return found
  })

  /** Only named agents are listed. One that is not is found out by the next check. */
  const readExpiry = Effect.fnUntraced(function* (account: string) {
    const agents = yield* extraAgents({ user: account })
    validUntil =
      agents.find(({ address }) => address.toLowerCase() === signer.address)?.validUntil ?? Number.POSITIVE_INFINITY
  })

  const bringForward = Effect.fnUntraced(function* (account: string) {
    if (validUntil === undefined) yield* readExpiry(account)
    const left = (validUntil ?? 0) - (yield* clock.now)
    // A key that outlives its time has been approved again.
    if (left < -recheckMillis.failed) validUntil = undefined
    else dueAt = Math.min(dueAt, (yield* monotonicMillis) + Math.max(left, pauseMillis))
    key.signal.notify()
  })

  const check = singleFlight(
    Effect.gen(function* () {
      ;[dueAt, wasTaken] = [(yield* monotonicMillis) + recheckMillis.failed, key.isTaken]
      const found = yield* find
      const isOther = vaultAddress === undefined && masterAddress !== signer.address && found !== masterAddress
      if (found === undefined) verdict = Either.left(notKnown)
      else verdict = isOther ? Either.left(otherAccount(masterAddress, found)) : Either.right(vaultAddress ?? found)
      key.signal.notify()
      if (found === undefined) return
      // An account's own key cannot be taken from it.
      dueAt = found === signer.address ? Number.POSITIVE_INFINITY : (yield* monotonicMillis) + recheckMillis.agent
      if (found !== signer.address && !isOther) yield* inBackground(bringForward(found), "read")
    }),
  )

  const inBackground = (
    task: Effect.Effect<void, unknown>,
    priority: "read" | "sync",
  ): Effect.Effect<Fiber.RuntimeFiber<void>> =>
    Effect.forkIn(
      Effect.interruptible(Effect.provideService(Effect.ignoreLogged(task), CurrentPriority, priority)),
      scope,
    )

  /** Whether the order endpoint has since said the opposite of the verdict. */
  const isContradicted = (): boolean => key.isTaken !== wasTaken && key.isTaken !== (verdict?._tag === "Right")

  const user: Identity["user"] = Effect.flatMap(monotonicMillis, (now) => {
    const isDue = now >= dueAt || isContradicted()
    if (verdict === undefined || (isDue && verdict._tag === "Left")) {
      return Effect.flatMap(check, () => verdict ?? notKnown)
    }
    if (!isDue || recheck?.unsafePoll() === null) return verdict
    return Effect.zipRight(
      Effect.map(inBackground(check, "sync"), (fiber) => (recheck = fiber)),
      verdict,
    )
  })

  const confirmed = Effect.flatMap(user, (account) =>
    recheck?.unsafePoll() === null
      ? Effect.flatMap(timeoutOption(Fiber.await(recheck), momentMillis), () => verdict ?? notKnown)
      : Effect.succeed(account),
  )

  const watch = Effect.gen(function* () {
    yield* user
    if (recheck !== undefined) yield* Fiber.await(recheck)
    const [until, now] = [dueAt, yield* monotonicMillis]
    const news = key.signal.until(() => dueAt !== until || verdict?._tag === "Left" || isContradicted())
    yield* until === Number.POSITIVE_INFINITY ? news : timeoutOption(news, Math.max(0, until - now))
  })

  return { user, confirmed, watch }
}
