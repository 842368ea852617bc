import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import {
  balanceOf,
  base64,
  cancelAll,
  eth,
  execute,
  factory,
  field,
  gateway,
  keyPair,
  onSandbox,
  perps,
  queryApp,
  refusalOf,
  run,
  sha256,
  signerAt,
  smart,
  trader,
  usdc,
} from "./harness.js"

const registration = (keys, more = {}, signer = keys) => {
  const data = { key: keys.key, key_hash: keys.keyHash, seed: 0, ...more }
  const signature = { secp256k1: signer.sign({ ...data, chain_id: "sandbox-1" }) }
  const msgs = [execute(factory, { register_user: { ...data, signature } })]
  return { sender: factory, gas_limit: 1_000_000, msgs, data: null, credential: null }
}
const transfer = (to, amount) => ({ transfer: { [to]: { [usdc]: amount } } })

describe("the account factory", () => {
  it.effect(
    "registers an account that only the bridge can activate",
    onSandbox({}, function* (sandbox) {
      const [keys, rich] = [keyPair("new"), yield* trader("rich", { balance: 50_000_000n })]
      expect(yield* refusalOf(registration(keys, {}, rich))).toContain("signature is unauthentic")
      expect(yield* run(registration(keys))).toBeUndefined()
      expect(yield* refusalOf({ ...registration(keys), gas_limit: 999_999 })).toContain("already exists")

      const [user] = yield* smart(factory, { forgot_username: { key_hash: keys.keyHash } })
      expect(user).toMatchObject({ index: 2, name: "user_2", keys: { [keys.keyHash]: keys.key } })
      const account = signerAt(keys, { address: user.accounts[2], userIndex: 2 })
      expect(yield* run(account.tx([cancelAll]))).toContain("is not active")
      expect(yield* run(rich.tx([transfer(account.address, "20000000")]))).toContain("only the gateway can deposit")

      yield* sandbox.bridgeDeposit(account.address, 9_999_999n)
      expect(yield* smart(account.address, { status: {} })).toBe("inactive")
      yield* sandbox.bridgeDeposit(account.address, 1n)
      expect(yield* smart(account.address, { status: {} })).toBe("active")
      expect(yield* run(account.tx([transfer(rich.address, "1")]))).toBeUndefined()
    }),
  )

  it.effect(
    "binds a referrer at registration, or registers nobody",
    onSandbox({}, function* () {
      const referrer = yield* trader("referrer")
      const tx = registration(keyPair("new"), { referrer: referrer.userIndex })
      expect(yield* refusalOf(tx)).toContain("has no fee share ratio set")
      yield* run(referrer.tx([execute(perps, { referral: { set_fee_share_ratio: { share_ratio: "0.1" } } })]))
      expect(yield* run(tx)).toBeUndefined()
      expect(yield* smart(perps, { referrer: { referee: 2 } })).toBe(referrer.userIndex)
    }),
  )

  it.effect(
    "opens up to five accounts a user, with the funds that came along",
    onSandbox({}, function* () {
      const alice = yield* trader("alice", { balance: 10n })
      const open = () => run(alice.tx([execute(factory, { register_account: {} }, { [usdc]: "2" })]))
      for (let count = 1; count < 5; count++) expect(yield* open()).toBeUndefined()
      expect(yield* open()).toContain("has reached max account count")

      const { accounts } = yield* smart(factory, { user: { index: 1 } })
      expect(yield* Effect.forEach(Object.values(accounts), balanceOf)).toEqual(["2", "2", "2", "2", "2"])
      expect(yield* smart(factory, { account: { address: accounts[5] } })).toEqual({ index: 5, owner: 1 })
      const second = signerAt(alice, { address: accounts[2], userIndex: 1 })
      expect(yield* run(second.tx([transfer(alice.address, "1")]))).toBeUndefined()
      expect(yield* smart(factory, { next_account_index: {} })).toBe(6)
    }),
  )

  it.effect(
    "adds and removes keys, but never the last",
    onSandbox({}, function* () {
      const [alice, spare] = [yield* trader("alice"), keyPair("spare")]
      const update = ({ keyHash }, key) => [execute(factory, { update_key: { key_hash: keyHash, key } })]
      expect(yield* run(alice.tx(update(alice, "delete")))).toContain("can't delete the last key")
      expect(yield* run(alice.tx(update(spare, "delete")))).toContain("doesn't have a key")
      expect(yield* run(alice.tx(update(spare, { insert: alice.key })))).toContain("already associated")
      expect(yield* run(alice.tx(update(spare, { insert: spare.key })))).toBeUndefined()
      expect(yield* run(signerAt(spare, alice).tx(update(alice, "delete"), { nonce: 9 }))).toBeUndefined()
      expect(yield* run(alice.tx([cancelAll]))).toContain("does not have a key")
      const { publicKeys } = yield* field("{ user(userIndex: 1) { publicKeys { publicKey keyType } } }")
      expect(publicKeys).toEqual([{ publicKey: spare.key.secp256k1, keyType: "SECP256K1" }])
    }),
  )

  it.effect(
    "sets a well-formed, free username once",
    onSandbox({}, function* () {
      const [alice, bob] = [yield* trader("alice"), yield* trader("bob")]
      const name = (user, update_username) => run(user.tx([execute(factory, { update_username })]))
      for (const bad of ["", "Alice", "a-b", "a".repeat(16)]) expect(yield* name(alice, bad)).toContain("1 to 15")
      expect(yield* name(alice, "user_9")).toContain("reserved")
      expect(yield* name(alice, "al_1")).toBeUndefined()
      expect(yield* name(alice, "other")).toContain("already set")
      expect(yield* name(bob, "al_1")).toContain("already associated")
      expect((yield* smart(factory, { user: { name: "al_1" } })).index).toBe(alice.userIndex)
      expect(yield* Effect.flip(smart(factory, { user: { name: "user_1" } }))).toContain("data not found!")
      expect(Object.keys(yield* smart(factory, { users: { start_after: 0, limit: 1 } }))).toEqual(["1"])
    }),
  )
})

describe("the gateway", () => {
  it.effect(
    "holds a withdrawal until the owner answers, and takes its fee from the amount",
    onSandbox({ vaultFunding: 0 }, function* (sandbox) {
      const alice = yield* trader("alice", { balance: 10_000_000n })
      const [{ remote, fee }] = yield* smart(gateway, { withdrawal_fees: {} })
      expect(yield* smart(gateway, { withdrawal_fee: { denom: usdc, remote } })).toBe(fee)
      const recipient = "ab".repeat(32)
      const withdraw = (amount, to = remote) =>
        run(alice.tx([execute(gateway, { transfer_remote: { remote: to, recipient } }, { [usdc]: amount })]))
      expect(yield* withdraw(fee)).toContain("not sufficient to cover fee: 1000000 <= 1000000")
      expect(yield* withdraw("3000000", "bitcoin")).toContain("data not found!")
      expect([yield* withdraw("3000000"), yield* withdraw("4000000")]).toEqual([undefined, undefined])
      expect(yield* smart(gateway, { withdrawal_request: { id: 0 } })).toMatchObject({
        coin: { amount: "3000000", denom: usdc },
        status: "pending",
        user: alice.address,
      })

      const answer = (id, response) => execute(gateway, { respond_to_withdrawal: { id, response } })
      expect(yield* run(alice.tx([answer(0, "approve")]))).toContain("you don't have the right")
      yield* sandbox.executeAs(sandbox.addresses.owner, [answer(0, "approve"), answer(1, "reject")])
      expect(yield* smart(gateway, { withdrawal_request: { id: 0 } })).toBeNull()
      expect(yield* balanceOf(alice.address)).toBe("7000000")
      expect(yield* queryApp({ supplies: {} })).toEqual({ supplies: { [usdc]: "8000000" } })
    }),
  )
})

describe("generic messages", () => {
  it.effect(
    "move coins, and leave with the bank those that have no recipient",
    onSandbox({}, function* (sandbox) {
      const alice = yield* trader("alice", { balance: 10n })
      expect(yield* run(alice.tx([transfer(sandbox.addresses.owner, "11")]))).toContain("failed to decrease balance")
      expect(yield* run(alice.tx([transfer(`0x${"1".repeat(40)}`, "4")]))).toBeUndefined()
      expect(yield* Effect.forEach([alice.address, sandbox.addresses.bank], balanceOf)).toEqual(["6", "4"])
    }),
  )

  it.effect(
    "store code, and refuse by name what is not modelled",
    onSandbox({}, function* (sandbox) {
      const alice = yield* trader("alice")
      const [code, hash] = [base64("wasm"), sha256("wasm").toString("hex").toUpperCase()]
      expect(yield* run(alice.tx([{ upload: { code } }]))).toBeUndefined()
      expect(yield* run(alice.tx([{ upload: { code } }]))).toContain("already exists")
      expect(yield* queryApp({ code: { hash } })).toEqual({ code: { code, status: { orphaned: { since: "0" } } } })
      for (const message of [
        { instantiate: { code_hash: hash, msg: {}, salt: code, funds: {} } },
        { migrate: { contract: perps, new_code_hash: hash, msg: {} } },
        { configure: {} },
        { upgrade: { height: 9, cargo_version: "1" } },
      ]) {
        expect(yield* run(alice.tx([message]))).toBe(`the sandbox does not model \`${Object.keys(message)[0]}\``)
      }
      expect(yield* run(alice.tx([execute(sandbox.addresses.bank, { mint: {} })]))).toContain("execute on dango/bank")
    }),
  )
})

describe("queryApp", () => {
  it.effect(
    "answers each variant under its own name",
    onSandbox({}, function* (sandbox) {
      const { address, tx } = yield* trader("alice", { balance: 5n, margin: 1 })
      yield* run(tx([cancelAll], { nonce: 3 }))
      const answers = [
        [{ status: {} }, { chain_id: "sandbox-1", last_finalized_block: { height: 4, timestamp: "0" } }],
        [{ config: {} }, { bank: sandbox.addresses.bank, gas_token: usdc, gas_fee_rate: "0" }],
        [{ app_config: {} }, { addresses: { perps, gateway }, minimum_deposit: { [usdc]: "10000000" } }],
        [{ next_upgrade: {} }, null],
        [{ past_upgrades: {} }, {}],
        [{ balances: { address } }, { [usdc]: "5" }],
        [{ supply: { denom: usdc } }, { denom: usdc, amount: "10000001000005" }],
        [{ contract: { address } }, { label: "dango/account/single/1", admin: factory }],
        [{ contracts: {} }, { [perps]: { label: "dango/perps" } }],
        [{ codes: {} }, { [yield* smart(factory, { code_hash: {} })]: { status: { in_use: { usage: 2 } } } }],
        [{ wasm_raw: { contract: address, key: base64("seen_nonces") } }, base64([1, 0, 0, 0, 3, 0, 0, 0])],
        [{ wasm_raw: { contract: address, key: base64("nothing") } }, null],
        [{ wasm_scan: { contract: address, min: base64("st") } }, { [base64("status")]: base64([1]) }],
      ]
      for (const [request, answer] of answers) {
        expect(yield* queryApp(request)).toMatchObject({ [Object.keys(request)[0]]: answer })
      }
      expect(yield* smart(sandbox.addresses.oracle, { prices: { start_after: "perp/btcusd", limit: 1 } })).toEqual({
        [eth]: { humanized_price: "2000", market_session: "regular", timestamp: "0" },
      })
    }),
  )

  it.effect(
    "keeps the failures of a multi query apart",
    onSandbox({}, function* () {
      const unknownUser = { wasm_smart: { contract: factory, msg: { user: { index: 9 } } } }
      const { multi } = yield* queryApp({ multi: [{ next_upgrade: {} }, unknownUser, { multi: [] }] })
      expect(multi[0]).toEqual({ Ok: { next_upgrade: null } })
      expect(multi[1].Err.error).toMatch(
        /^contract returned error! address: 0x18d2.*method: query, msg: data not found!/,
      )
      expect(multi[2]).toEqual({ Err: { error: "multi query can't be nested", backtrace: "" } })
      expect(yield* Effect.flip(field("{ queryApp(request: { status: {} }, height: 1) }"))).toContain(
        "non-None `height`",
      )
    }),
  )
})
