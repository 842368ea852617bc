import type { Json } from "../../../schema/codec/Json.js"
import { parseTimestamp } from "../perps/fixed.js"
import * as Read from "../perps/read.js"
import { notFound, refuse } from "../perps/refusals.js"
import type { Account, State } from "./chainState.js"
import { base64 } from "./chainWire.js"
import { type Credential, readCredential, readMetadata } from "./credentials.js"
import { sessionDocument, txDocument } from "./documents.js"
import type { Frame } from "./events.js"
import type { Tx } from "./tx.js"

const windowSize = 20
const maxIncrease = 100

/** The window after it has taken `nonce`. `floor` is the account's highest nonce, for a new session key. */
const admit = (window: ReadonlyArray<number>, nonce: number, floor?: number): ReadonlyArray<number> => {
  const [oldest, newest] = [window[0], window.at(-1)]
  if (oldest !== undefined && newest !== undefined) {
    if (window.includes(nonce)) refuse(`nonce is already seen: ${nonce}`)
    if (nonce < oldest) refuse(`nonce is too old: ${nonce} < ${oldest}`)
    if (nonce > newest + maxIncrease) {
      refuse(`nonce is too far ahead: ${nonce} > ${newest} + MAX_NONCE_INCREASE (${maxIncrease})`)
    }
  } else if (floor !== undefined) {
    if (nonce <= floor) refuse(`first session nonce is too old: ${nonce} <= account high-water mark ${floor}`)
  } else if (nonce >= maxIncrease) {
    refuse(`first nonce is too big: ${nonce} >= MAX_NONCE_INCREASE (${maxIncrease})`)
  }
  return [...window, nonce].sort((a, b) => a - b).slice(-windowSize)
}

const recordNonce = (state: State, address: string, account: Account, { session }: Credential, nonce: number): void => {
  if (session === undefined) {
    state.accounts.set(address, { ...account, nonces: admit(account.nonces, nonce) })
  } else {
    const id = `${address} ${session.info.session_key}`
    state.sessionNonces.set(id, admit(state.sessionNonces.get(id) ?? [], nonce, account.nonces.at(-1)))
  }
}

/** An account's check of a transaction that it sends. A simulation stops short of the nonce and the signature. */
export const authenticateAccount = ({ state, block }: Frame, account: Account, tx: Tx, simulated: boolean): void => {
  const { chainId } = state.genesis
  const data = readMetadata(tx.data, "Metadata")
  const user = state.users.get(data.user_index) ?? notFound("User", data.user_index)
  if (account.owner !== user.index) refuse(`account ${tx.sender} isn't associated with user ${user.index}`)
  if (!account.active) refuse(`account ${tx.sender} is not active`)
  if (data.chain_id !== chainId) refuse(`chain ID mismatch: expecting \`${chainId}\`, got \`${data.chain_id}\``)
  if (simulated) return

  const credential = readCredential(tx.credential, "Credential")
  const { keyHash, signature, session } = credential
  recordNonce(state, tx.sender, account, credential, data.nonce)
  if (data.expiry !== undefined && parseTimestamp(data.expiry) <= block.now) {
    refuse(`transaction expired at ${data.expiry}`)
  }
  const key = user.keys.get(keyHash) ?? refuse(`user does not have a key with hash ${keyHash}`)
  if (session === undefined) {
    state.verifier.verify(key, signature, txDocument(tx, data))
    return
  }
  const { info, sig } = session
  if (parseTimestamp(info.expire_at) <= block.now) refuse(`session expired at ${info.expire_at}.`)
  if (info.chain_id !== chainId) refuse(`session chain_id mismatch: expecting \`${chainId}\`, got \`${info.chain_id}\``)
  state.verifier.verify(key, signature, sessionDocument(info))
  const scheme = "secp256k1"
  state.verifier.verify({ scheme, value: info.session_key }, { scheme, sig }, txDocument(tx, data))
}

/** Answers a query to an account. */
export const queryAccount = (state: State, address: string, account: Account, msg: Json): Json =>
  Read.oneOf<Json>({
    status: Read.struct(() => (account.active ? "active" : "inactive")),
    seen_nonces: Read.struct(() => account.nonces),
    session_seen_nonces: Read.struct(
      (fields) => state.sessionNonces.get(`${address} ${fields.required("session_key", base64(33))}`) ?? [],
    ),
  })(msg, "QueryMsg")

// Borsh: a count and then the items, each as four little-endian bytes.
const storedWindow = (window: ReadonlyArray<number>): Buffer =>
  Buffer.from(Uint32Array.of(window.length, ...window).buffer)

/** An account's raw storage, in key order. */
export const accountStorage = (state: State, address: string, account: Account): Array<[Buffer, Buffer]> => {
  const entries: Array<[Buffer, Buffer]> = []
  if (account.active) entries.push([Buffer.from("status"), Buffer.of(1)])
  if (account.nonces.length > 0) entries.push([Buffer.from("seen_nonces"), storedWindow(account.nonces)])
  const namespace = Buffer.from("session_seen_nonces")
  for (const [id, window] of state.sessionNonces.view) {
    if (!id.startsWith(address)) continue
    const sessionKey = Buffer.from(id.slice(address.length + 1), "base64")
    entries.push([Buffer.concat([Buffer.of(0, namespace.length), namespace, sessionKey]), storedWindow(window)])
  }
  return entries.sort(([a], [b]) => Buffer.compare(a, b))
}
