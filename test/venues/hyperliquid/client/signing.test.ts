import { expect, it } from "@effect/vitest"
import { signL1Action } from "@nktkas/hyperliquid/signing"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { Effect, Encoding } from "effect"
import { Secret, Wallet } from "effect-dango"
import { NativeSecret } from "effect-dango/node"
import { privateKeyToAccount } from "viem/accounts"
import { hashAction, signAction } from "../../../../src/venues/hyperliquid/signing.js"
import { private_key as key, vectors } from "../../../fixtures/hyperliquid-signing-vectors.json"

const account = privateKeyToAccount(key)
const bytes = Encoding.decodeHex(key.slice(2)).right

const secrets = {
  "Secret.eip712": Secret.eip712(key),
  "NativeSecret.eip712": NativeSecret.eip712(key),
  "Wallet.fromAccount": Wallet.fromAccount(account),
  "Wallet.custom": Wallet.custom({
    scheme: "eip712",
    publicKey: secp256k1.getPublicKey(bytes),
    sign: (digest) => Effect.sync(() => secp256k1.sign(digest, bytes, { prehash: false, format: "der" })),
  }),
  "Wallet.fromProvider": Wallet.fromProvider(
    {
      request: async ({ method, params }) =>
        method === "eth_signTypedData_v4" && account.signTypedData(JSON.parse(params[1])),
    },
    { address: account.address },
  ),
}

for (const [name, secret] of Object.entries(secrets)) {
  it.effect(`${name} matches every signing vector`, () =>
    Effect.gen(function* () {
      const signer = yield* Effect.flatMap(secret, Secret.typedDataSigner)
      expect(vectors).toHaveLength(19)
      for (const { name, network, action, nonce, vaultAddress, expiresAfter, signature } of vectors) {
        const signed = yield* signAction(signer, network, action, { nonce, vaultAddress, expiresAfter })
        expect(signed, name).toEqual({ action, nonce, vaultAddress, expiresAfter, signature })
      }
    }),
  )
}

it("hashes each action as the vectors do", () => {
  for (const vector of vectors.filter(({ scheme }) => scheme === "l1")) {
    expect(hashAction(vector.action, vector), vector.name).toBe(vector.hash)
  }
})

it.effect("signs what the vectors lack as another SDK does, and names no vault in a master's action", () =>
  Effect.gen(function* () {
    const signer = yield* Effect.flatMap(secrets["Secret.eip712"], Secret.typedDataSigner)
    const envelope = { nonce: 1_797_865_200_001, expiresAfter: 1_797_865_215_001 }
    for (const action of [
      { type: "createSubAccount", name: "größe" },
      { type: "subAccountTransfer", subAccountUser: signer.address, isDeposit: true, usd: 5_000_000_000 },
    ]) {
      const theirs = yield* Effect.promise(() =>
        signL1Action({ wallet: account, action, isTestnet: true, ...envelope }),
      )
      const ours = yield* signAction(signer, "testnet", action, { ...envelope, vaultAddress: signer.address })
      expect(ours).toEqual({ action, ...envelope, signature: theirs })
    }
  }),
)
