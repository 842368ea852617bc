import { createHash, generateKeyPairSync, sign, verify } from "node:crypto"
import { runInNewContext } from "node:vm"
import { afterEach, expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { vi } from "vitest"
import * as Passkey from "../../src/crypto/Passkey.js"
import * as Session from "../../src/crypto/Session.js"
import * as Accounts from "../../src/services/Accounts.js"
import * as Sandbox from "../../src/testing/Sandbox.js"
import { fromBase64, signDoc, vectors } from "./vectors.js"

const sha256 = (data) => createHash("sha256").update(data).digest()
const challenge = Buffer.from(vectors.transactions[0].sha256, "hex")

/** A browser whose authenticator is node:crypto, which gives DER with a high s half of the time. */
const stubBrowser = (overrides = {}) => {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" })
  const requests = []
  const answer = (request, response) => {
    requests.push(request.publicKey)
    return { id: "AQID-_8", response }
  }
  const credentials = {
    create: async (request) =>
      answer(request, { getPublicKey: () => publicKey.export({ type: "spki", format: "der" }) }),
    get: async (request) => {
      const text = Buffer.from(request.publicKey.challenge).toString("base64url")
      const clientDataJSON = Buffer.from(JSON.stringify({ type: "webauthn.get", challenge: text, origin: "http://a" }))
      const authenticatorData = Buffer.alloc(37, 5)
      const signature = sign("sha256", Buffer.concat([authenticatorData, sha256(clientDataJSON)]), privateKey)
      return answer(request, { clientDataJSON, authenticatorData, signature })
    },
    ...overrides,
  }
  vi.stubGlobal("navigator", { credentials })
  return { publicKey, requests }
}

afterEach(() => vi.unstubAllGlobals())

const vector = vectors.passkey_signature_of_first_transaction
const vectorPasskey = { id: "AQID", publicKey: vectors.keys.passkey.key.secp256r1 }
const vectorAssertion = {
  id: "AQID",
  authenticatorData: fromBase64(vector.authenticator_data),
  clientDataJSON: fromBase64(vector.client_data),
  signature: fromBase64(vector.sig),
}

it.effect("gives the vector's credential", () =>
  Effect.gen(function* () {
    const { key, key_hash } = vectors.keys.passkey
    const requestSignature = () => Effect.succeed(vectorAssertion)
    const secret = yield* Passkey.secret(vectorPasskey, { keyHash: key_hash, requestSignature })
    expect(secret.key).toEqual(key)
    expect(yield* secret.signTx(signDoc)).toEqual({ standard: { key_hash, signature: { passkey: vector } } })
  }),
)

it("verifies only the right challenge, data and key", () => {
  expect(Passkey.verify(vectorPasskey, challenge, vectorAssertion)).toBe(true)
  expect(Passkey.verify(vectorPasskey, sha256("other"), vectorAssertion)).toBe(false)
  expect(Passkey.verify({ ...vectorPasskey, publicKey: "?" }, challenge, vectorAssertion)).toBe(false)
  for (const field of ["authenticatorData", "clientDataJSON", "signature"]) {
    expect(Passkey.verify(vectorPasskey, challenge, { ...vectorAssertion, [field]: Buffer.alloc(64, 1) })).toBe(false)
  }
})

it.effect("creates a passkey and turns its DER into r‖s that node:crypto verifies", () =>
  Effect.gen(function* () {
    const { publicKey, requests } = stubBrowser()
    const passkey = yield* Passkey.create({ userName: "trader", rpId: "app.test" })
    const secret = yield* Passkey.secret(passkey, { rpId: "app.test" })
    expect(secret.keyHash).toBe(sha256("AQID-_8").toString("hex").toUpperCase())
    for (let round = 0; round < 20; round++) {
      const { authenticator_data, client_data, sig } = (yield* secret.signTx(signDoc)).standard.signature.passkey
      expect(JSON.parse(fromBase64(client_data)).challenge).toBe(challenge.toString("base64url"))
      const signed = Buffer.concat([fromBase64(authenticator_data), sha256(fromBase64(client_data))])
      expect(verify("sha256", signed, { key: publicKey, dsaEncoding: "ieee-p1363" }, fromBase64(sig))).toBe(true)
    }
    expect(requests[0]).toMatchObject({ rp: { id: "app.test" }, pubKeyCredParams: [{ alg: -7 }] })
    expect(requests[1]).toMatchObject({
      rpId: "app.test",
      allowCredentials: [{ id: Uint8Array.of(1, 2, 3, 251, 255) }],
    })
  }),
)

it.effect("grants a session that can be saved and loaded", () =>
  Effect.gen(function* () {
    stubBrowser()
    const secret = yield* Passkey.secret(yield* Passkey.create({ userName: "trader" }))
    const session = yield* Session.create(secret, { chainId: "dango-1", expiresIn: "1 hour" })
    expect((yield* Session.load(Session.save(session))).authorization).toEqual(session.authorization)
  }),
)

it.effect.each([
  [{}, "Failed", "not this passkey's signature"],
  [{ get: () => Promise.reject(new DOMException("Cancelled", "NotAllowedError")) }, "Refused", "did not approve"],
  [{ get: () => Promise.reject(new DOMException("Invalid domain", "SecurityError")) }, "Failed", "Invalid domain"],
  [{ get: async () => null }, "Failed", "gave no passkey"],
])("reports bad answer %#", ([overrides, reason, message]) =>
  Effect.gen(function* () {
    stubBrowser(overrides)
    const error = yield* Effect.flip((yield* Passkey.secret(vectorPasskey)).signTx(signDoc))
    expect(error).toMatchObject({ _tag: "SigningError", reason, message: expect.stringContaining(message) })
  }),
)

it.effect("says that it needs a browser", () =>
  Effect.gen(function* () {
    expect((yield* Effect.flip(Passkey.create({ userName: "trader" }))).message).toContain("need a browser")
  }),
)

it.effect("closes the prompt when it is interrupted", () =>
  Effect.gen(function* () {
    const get = vi.fn(() => new Promise(() => {}))
    stubBrowser({ get })
    const fiber = yield* Effect.fork(Passkey.requestSignature(challenge))
    yield* Effect.yieldNow()
    yield* Fiber.interrupt(fiber)
    expect(get.mock.calls[0][0].signal.aborted).toBe(true)
  }),
)

it.effect.each(["id", "publicKey"])("refuses a bad %s", (field) =>
  Effect.gen(function* () {
    expect((yield* Effect.flip(Passkey.secret({ ...vectorPasskey, [field]: "AA==" }))).field).toBe(field)
  }),
)

it.effect.each([
  ["another realm's ArrayBuffer", (bytes) => runInNewContext("Uint8Array.from(bytes).buffer", { bytes })],
  ["arrays", (bytes) => [...bytes]],
  ["objects with numbers for keys", (bytes) => ({ ...Uint8Array.from(bytes) })],
  ["base64url", (bytes) => bytes.toString("base64url")],
])("takes a password manager's plain objects, with %s for bytes and no getPublicKey", ([, wrap]) =>
  Effect.gen(function* () {
    const { x, y } = stubBrowser().publicKey.export({ format: "jwk" })
    const coordinate = (text) => Buffer.from(text, "base64url").toString("hex")
    const coseKey = `a5010203262001215820${coordinate(x)}225820${coordinate(y)}`
    const { get } = navigator.credentials
    const plain = (response) => ({
      id: "AQID+/8=",
      response: Object.fromEntries(Object.entries(response).map(([name, bytes]) => [name, wrap(bytes)])),
    })
    const credentials = {
      create: async () => plain({ attestationObject: Buffer.from(`${"a3".repeat(90)}${coseKey}`, "hex") }),
      get: async (request) => plain((await get(request)).response),
    }
    vi.stubGlobal("navigator", { credentials })
    const passkey = yield* Passkey.create({ userName: "trader" })
    expect(passkey.id).toBe("AQID-_8")
    expect(Passkey.verify(passkey, challenge, yield* Passkey.requestSignature(challenge))).toBe(true)
  }),
)

it.effect("registers a user on the chain", () =>
  Effect.gen(function* () {
    stubBrowser()
    const secret = yield* Passkey.secret(yield* Passkey.create({ userName: "trader" }))
    const { address } = yield* (yield* Accounts.Accounts).registerUser(secret)
    expect(address).toBe(yield* Accounts.deriveAddress(secret))
  }).pipe(Effect.provide(Sandbox.layerClient())),
)
