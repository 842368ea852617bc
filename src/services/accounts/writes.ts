import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { Secret } from "../../crypto/Secret.js"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { TxOutcomeUnknown } from "../../errors/transaction.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { traced } from "../../internal/traced.js"
import { PositiveBaseUnitsArg, U32Arg } from "../../schema/codec/arguments.js"
import { mapWithKeys, snakeStruct } from "../../schema/codec/combinators.js"
import { checkInput, plainObject } from "../../schema/codec/input.js"
import type { Json } from "../../schema/codec/Json.js"
import type { Coins } from "../../schema/dango/Message.js"
import type { Sent } from "../../schema/dango/Outcome.js"
import { Address, Count, Denom, type Hash } from "../../schema/dango/Scalar.js"
import { Key } from "../../schema/dango/Tx.js"
import { withPriority } from "../../transport/RateLimiter.js"
import { Exchange } from "../Exchange.js"
import type * as Info from "../Info.js"
import { Username } from "../queries/factory.js"
import { type SendError, type SendOptions, signatureGas } from "../sending/sendInputs.js"
import { sentOf } from "../sending/trackedTx.js"
import { checkKeyHash, type PublicKey } from "./reads.js"

/** How a new user registers. */
export interface Registration {
  /** It goes into the address, so one key can register several users. Default 0. */
  readonly seed?: number | undefined
  /** The index of the user who referred them. */
  readonly referrer?: number | undefined
}

/** An account that a block has just made. */
export interface Registered {
  readonly txHash: Hash
  readonly address: Address
  readonly accountIndex: number
  readonly userIndex: number
}

/** Changes to users and accounts. */
export interface Writes {
  /** Makes a user with a first account, and waits for the block. It is inactive until the gateway has paid in. */
  readonly registerUser: (secret: Secret, options?: Registration) => Effect.Effect<Registered, SendError>
  /** Makes another account for the user, with `funds` in base units from the sender, and waits for the block. */
  readonly registerAccount: (
    options?: SendOptions & { readonly funds?: Coins | undefined },
  ) => Effect.Effect<Registered, SendError, Exchange>
  /** Lets another key sign for all of the user's accounts. */
  readonly addKey: (key: PublicKey, options?: SendOptions) => Effect.Effect<Sent, SendError, Exchange>
  /** Takes a key away, and with it the sessions that it granted. */
  readonly removeKey: (keyHash: string, options?: SendOptions) => Effect.Effect<Sent, SendError, Exchange>
  /** Sets the user's name, once: 1 to 15 lower-case letters, digits or underscores. */
  readonly updateUsername: (name: string, options?: SendOptions) => Effect.Effect<Sent, SendError, Exchange>
}

const checkRegistration = checkInput(
  Schema.Struct({ seed: Schema.optional(U32Arg), referrer: Schema.optional(U32Arg) }),
  "options",
)
const checkIsOptions = checkInput(plainObject, "options")
const checkFunds = checkInput(Schema.Struct({ funds: mapWithKeys(Denom, PositiveBaseUnitsArg) }), "options")
const checkKey = checkInput(Schema.Struct({ key: Key }), "key")
const checkName = checkInput(Username, "name")
const readRegistered = decodeReply(snakeStruct({ address: Address, accountIndex: Count, owner: Count }))

export const makeWrites = (info: Info.Service): Writes => {
  const factory = Effect.map(info.appConfig, ({ addresses }) => addresses.accountFactory)

  const execute = Effect.fnUntraced(function* (msg: Json, options?: SendOptions, funds: Record<string, string> = {}) {
    const messages = Effect.map(factory, (contract) => [{ execute: { contract, msg, funds } }])
    return sentOf((yield* (yield* Exchange).sends.send(messages, options, {})).tracked)
  })

  const awaitAccount = Effect.fnUntraced(function* ({ txHash }: Sent, waiter: Pick<Info.Service, "waitForTx">) {
    const { contractEvents } = yield* waiter.waitForTx(txHash)
    const event = contractEvents.find(({ type }) => type === "account_registered")
    const { address, accountIndex, owner } = yield* Either.mapLeft(
      readRegistered(event?.data),
      (cause) => new TxOutcomeUnknown({ txHash, cause }),
    )
    return { txHash, address, accountIndex, userIndex: owner }
  })

  // The factory sends this one itself, since the user has no account yet.
  const register = Effect.fnUntraced(function* (secret: Secret, options: Registration) {
    const { seed = 0, referrer } = yield* checkRegistration(options)
    const user = { key: secret.key, key_hash: secret.keyHash, seed, ...(referrer !== undefined && { referrer }) }
    const { chainId } = yield* info.queryStatus
    const credential = yield* secret.signArbitrary({ registration: { chain_id: chainId, ...user } })
    if (!("standard" in credential)) {
      return yield* new InvalidInput({ field: "secret", reason: "a session key cannot register a user" })
    }
    const sender = yield* factory
    const msg = { register_user: { ...user, signature: credential.standard.signature } }
    const unsigned = { sender, msgs: [{ execute: { contract: sender, msg, funds: {} } }], data: null }
    const { gasUsed } = yield* info.simulate(unsigned)
    // It has no nonce or expiry to set it apart from an identical call's.
    const [spareGas = 0] = crypto.getRandomValues(new Uint16Array(1))
    return yield* info.broadcastTxSync({ ...unsigned, gas_limit: gasUsed + signatureGas + spareGas, credential: null })
  }, withPriority("write"))

  const registerAccount: Writes["registerAccount"] = Effect.fnUntraced(function* (input = {}) {
    yield* checkIsOptions(input)
    const { funds = {}, ...options } = input
    const sent = yield* execute({ register_account: {} }, options, (yield* checkFunds({ funds })).funds)
    // Only the `Exchange` knows what the journal has, and settles the key.
    return yield* awaitAccount(sent, options.idempotencyKey === undefined ? info : yield* Exchange)
  }, traced("Accounts.registerAccount"))

  return {
    registerUser: (secret, options = {}) =>
      Effect.flatMap(register(secret, options), (sent) => awaitAccount(sent, info)).pipe(
        traced("Accounts.registerUser"),
      ),
    registerAccount,
    addKey: ({ key, keyHash }, options) =>
      Either.all([checkKey({ key }), checkKeyHash(keyHash)]).pipe(
        Effect.flatMap(([{ key }, key_hash]) => execute({ update_key: { key_hash, key: { insert: key } } }, options)),
        traced("Accounts.addKey"),
      ),
    removeKey: (keyHash, options) =>
      checkKeyHash(keyHash).pipe(
        Effect.flatMap((key_hash) => execute({ update_key: { key_hash, key: "delete" } }, options)),
        traced("Accounts.removeKey"),
      ),
    updateUsername: (name, options) =>
      checkName(name).pipe(
        Effect.flatMap((name) => execute({ update_username: name }, options)),
        traced("Accounts.updateUsername"),
      ),
  }
}
