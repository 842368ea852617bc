import { isObject, type Json } from "../../../schema/codec/Json.js"
import type { Funds } from "../contract.js"
import * as Read from "../perps/read.js"
import { notFound, refuse } from "../perps/refusals.js"
import { accountCodeHash, contracts, firstAccountAddress, laterAccountAddress } from "./addresses.js"
import { attachFunds } from "./bank.js"
import type { Account, State, User } from "./chainState.js"
import { hash, matching, page, pageEntries, unmodelled } from "./chainWire.js"
import { type Key, printKey, readKey, readSignature } from "./credentials.js"
import { type Registration, registrationDocument } from "./documents.js"
import { type Call, callContract, makeStep, type Step } from "./events.js"
import type { Message, Tx } from "./tx.js"

const maxAccountsPerUser = 5
const factory = contracts.accountFactory

const username = matching(/^[a-z0-9_]{1,15}$/, "a username of 1 to 15 lowercase letters, digits or underscores")
const isDefaultName = (name: string): boolean => /^user_\d+$/.test(name)

const userAt = (state: State, index: number): User => state.users.get(index) ?? notFound("User", index)
const accountAt = (state: State, address: string): Account =>
  state.accounts.get(address) ?? notFound("Account", address)

/** Gives the user a new account, and creates its contract once the factory returns. */
const openAccount = (call: Call, user: User, address: string, activate: boolean, funds: Funds): void => {
  const { state } = call
  const index = state.accounts.view.size
  if (state.contracts.get(address) !== undefined) refuse(`account with address \`${address}\` already exists`)
  state.users.set(user.index, { ...user, accounts: new Map(user.accounts).set(index, address) })
  const active = activate || state.genesis.minimumDeposit === 0n
  state.accounts.set(address, { index, owner: user.index, active, nonces: [] })
  call.emit("account_registered", { account_index: index, address, owner: user.index })
  call.send(() => {
    const info = { code_hash: accountCodeHash, label: `dango/account/single/${index}`, admin: factory }
    state.contracts.set(address, info)
    const fields = { sender: factory, contract: address, ...info, instantiate_msg: { activate } }
    return makeStep("instantiate", fields, {
      transfer_event: attachFunds(call, factory, address, funds),
      guest_event: callContract(call, address, "instantiate", () => {}),
    })
  })
}

const readRegistration = (fields: Read.Fields): Registration => ({
  key: fields.required("key", readKey),
  keyHash: fields.required("key_hash", hash),
  seed: fields.required("seed", Read.u32),
  referrer: fields.optional("referrer", Read.u32),
})

const registerUser = (call: Call, fields: Read.Fields, funds: Funds, callPerps: (msg: Json) => Step): void => {
  const { state } = call
  const registration = readRegistration(fields)
  const { key, keyHash, referrer } = registration
  if (funds.size > 0) refuse("no funds expected during user registration")
  const signature = call.trusted
    ? fields.optional("signature", readSignature)
    : fields.required("signature", readSignature)
  if (signature !== undefined) {
    state.verifier.verify(key, signature, registrationDocument(state.genesis.chainId, registration))
  }
  const index = state.users.view.size
  const user = { index, name: `user_${index}`, accounts: new Map(), keys: new Map([[keyHash, key]]) }
  state.userIndexByName.set(user.name, index)
  call.emit("user_registered", { key: printKey(key), key_hash: keyHash, user_index: index })
  // Only the sandbox's own controls register without a signature, and their accounts need no deposit.
  openAccount(call, user, firstAccountAddress(registration), signature === undefined, funds)
  if (referrer !== undefined) call.send(() => callPerps({ referral: { set_referral: { referee: index, referrer } } }))
}

const registerAccount = (call: Call, user: User, funds: Funds): void => {
  if (user.accounts.size >= maxAccountsPerUser) refuse(`user ${user.index} has reached max account count`)
  const address = laterAccountAddress(call.state.accounts.view.size)
  call.emit("account_owned", { address, user_index: user.index })
  openAccount(call, user, address, true, funds)
}

const keyChange = Read.oneOf<Key | "delete">({ insert: readKey, delete: Read.unit("delete") })

const updateKey = ({ state, emit }: Call, user: User, keyHash: string, change: Key | "delete"): void => {
  const keys = new Map(user.keys)
  if (change === "delete") {
    if (!keys.delete(keyHash)) refuse(`user ${user.index} doesn't have a key with hash ${keyHash}`)
    if (keys.size === 0) refuse(`can't delete the last key associated with user index ${user.index}`)
    emit("key_disowned", { key_hash: keyHash, user_index: user.index })
  } else {
    if ([...keys.values()].some((key) => key.scheme === change.scheme && key.value === change.value)) {
      refuse(`key is already associated with user index ${user.index}`)
    }
    keys.set(keyHash, change)
    emit("key_owned", { key: printKey(change), key_hash: keyHash, user_index: user.index })
  }
  state.users.set(user.index, { ...user, keys })
}

const updateUsername = ({ state, emit }: Call, user: User, name: string): void => {
  if (!isDefaultName(user.name)) refuse(`a custom username is already set for user ${user.index}`)
  if (isDefaultName(name)) refuse("usernames matching 'user_N' are reserved")
  if (state.userIndexByName.get(name) !== undefined) {
    refuse(`the username \`${name}\` is already associated with a user index`)
  }
  state.userIndexByName.delete(user.name)
  state.userIndexByName.set(name, user.index)
  state.users.set(user.index, { ...user, name })
  emit("username_updated", { user_index: user.index, username: name })
}

/** Carries out a message to the account factory. `callPerps` binds a new user to their referrer. */
export const executeFactory = (
  call: Call,
  sender: string,
  msg: Json,
  funds: Funds,
  callPerps: (msg: Json) => Step,
): void => {
  const user = (): User => userAt(call.state, accountAt(call.state, sender).owner)
  Read.oneOf<void>({
    register_user: Read.struct((fields) => registerUser(call, fields, funds, callPerps)),
    register_account: Read.struct(() => registerAccount(call, user(), funds)),
    update_key: Read.struct((fields) =>
      updateKey(call, user(), fields.required("key_hash", hash), fields.required("key", keyChange)),
    ),
    update_username: (json, path) => updateUsername(call, user(), username(json, path)),
    ...unmodelled("force_reset_username"),
  })(msg, "ExecuteMsg")
}

/** The factory's check of a transaction in its own name, which can only be a registration. */
export const authenticateFactory = ({ msgs: [message, extra], data, credential }: Tx): Message => {
  if (message?.kind !== "execute" || extra !== undefined) return refuse("transaction must contain exactly one message")
  if (!isObject(message.msg) || message.msg.register_user === undefined) {
    refuse("the execute message must be registering user")
  }
  if (message.contract !== factory) refuse("the contract being executed must be the factory itself")
  if (data !== null || credential !== null) refuse("unexpected transaction metadata or credential")
  return message
}

const printUser = ({ index, name, accounts, keys }: User): Json => ({
  accounts: Object.fromEntries(accounts),
  index,
  keys: Object.fromEntries([...keys].map(([keyHash, key]) => [keyHash, printKey(key)])),
  name,
})

const printAccount = ({ index, owner }: Account): Json => ({ index, owner })

/** Answers a query to the account factory. */
export const queryFactory = (state: State, msg: Json): Json => {
  const userIndex = Read.oneOf<number>({
    index: Read.u32,
    name: (json, path) => state.userIndexByName.get(username(json, path)) ?? notFound("User", username(json, path)),
  })
  return Read.oneOf<Json>({
    code_hash: Read.struct(() => accountCodeHash),
    next_user_index: Read.struct(() => state.users.view.size),
    next_account_index: Read.struct(() => state.accounts.view.size),
    user: (json, path) => printUser(userAt(state, userIndex(json, path))),
    users: Read.struct((fields) => page(state.users.view, fields, Read.u32, printUser)),
    account: Read.struct((fields) => printAccount(accountAt(state, fields.required("address", Read.address)))),
    accounts: Read.struct((fields) => page(state.accounts.view, fields, Read.address, printAccount)),
    forgot_username: Read.struct((fields) => {
      const keyHash = fields.required("key_hash", hash)
      const holders = [...state.users.view].filter(([, user]) => user.keys.has(keyHash))
      return pageEntries(holders, fields, Read.u32).map(([, user]) => printUser(user))
    }),
  })(msg, "QueryMsg")
}
