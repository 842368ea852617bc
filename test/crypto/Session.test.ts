import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, Schema, TestClock } from "effect"
import * as Secret from "../../src/crypto/Secret.js"
import * as Session from "../../src/crypto/Session.js"
import * as NativeSecret from "../../src/node/NativeSecret.js"
import { savedForms } from "./savedForms.js"
import { fixture, hex, privateKey, signDoc, vectors } from "./vectors.js"

const sample = fixture("session-v1-secp256k1.json").toString()
const grant = (options) => Effect.flatMap(Secret.secp256k1(privateKey), (user) => Session.create(user, options))
const { session_info, authorization, session_signature_of_first_transaction } = vectors.session

// The samples stand for what users have on disk. Never write them again: add a sample for each new version.
it.effect.each([
  ["secp256k1", { secp256k1: authorization.secp256k1 }],
  ["eip712", { eip712: { sig: authorization.eip712_sig } }],
])("opens a version 1 session granted by %s, and gives the vector's credential", ([scheme, signature]) =>
  Effect.gen(function* () {
    const session = yield* Session.load(fixture(`session-v1-${scheme}.json`))
    const { key, key_hash } = vectors.keys[scheme]
    for (const secret of [yield* Session.secret(session), yield* NativeSecret.session(session)]) {
      expect(secret).toMatchObject({ key, keyHash: key_hash, session: session_info })
      expect((yield* secret.signTx(signDoc)).session).toMatchObject({
        session_info,
        session_signature: session_signature_of_first_transaction,
        authorization: { key_hash, signature },
      })
    }
  }),
)

describe("create", () => {
  it.effect.each([
    [{ expiresIn: "90 minutes" }, "6400.5"],
    [{ expiresAt: new Date(2_000_000) }, "2000"],
    [{ expiresAt: "1800000000.000000001" }, "1800000000.000000001"],
    [{ expiresAt: "never" }, "340282366920938463463374607431.768211455"],
    [{ expiresIn: Number.POSITIVE_INFINITY }, "340282366920938463463374607431.768211455"],
  ])("grants until %j", ([expiry, expire_at]) =>
    Effect.gen(function* () {
      yield* TestClock.setTime(1_000_500)
      const session = yield* grant({ chainId: "dango-1", ...expiry })
      const { key } = yield* Secret.secp256k1(session.privateKey)
      expect(session.info).toEqual({ chain_id: "dango-1", expire_at, session_key: key.secp256k1 })
      const secret = yield* Session.secret(yield* Session.load(Session.save(session)))
      expect((yield* secret.signTx(signDoc)).session.session_info).toEqual(session.info)
    }),
  )

  it.effect.each([
    [{}, "options"],
    [{ expiresIn: 1, expiresAt: "never" }, "options"],
    [{ expiresIn: "0 seconds" }, "expiresIn"],
    [{ expiresIn: 1e18 }, "expiresIn"],
    [{ expiresAt: new Date(0) }, "expiresAt"],
    [{ expiresAt: "soon" }, "expiresAt"],
    [{ expiresIn: 1, chainId: "" }, "chainId"],
  ])("refuses %j", ([options, field]) =>
    Effect.gen(function* () {
      expect(yield* Effect.flip(grant({ chainId: "dango-1", ...options }))).toMatchObject({
        _tag: "InvalidInput",
        field,
      })
    }),
  )
})

describe("secret", () => {
  it.effect("signs until its last millisecond", () =>
    Effect.gen(function* () {
      const secret = yield* Session.secret(yield* grant({ chainId: "dango-1", expiresIn: "1 hour" }))
      const attempts = [secret.signTx(signDoc), secret.signArbitrary({ message: "hello" })]
      yield* TestClock.adjust(3_599_999)
      expect(yield* Effect.forEach(attempts, Effect.isSuccess)).toEqual([true, true])
      yield* TestClock.adjust(1)
      for (const error of yield* Effect.forEach(attempts, Effect.flip)) {
        expect(error).toMatchObject({ _tag: "SigningError", reason: "Expired" })
        expect(error.message).toContain("1970-01-01T01:00:00.000Z")
      }
    }),
  )

  it.effect("signs a message with the session key", () =>
    Effect.gen(function* () {
      const session = yield* Session.load(sample)
      const payload = { message: { hello: "world" } }
      const { standard } = yield* (yield* Secret.secp256k1(session.privateKey)).signArbitrary(payload)
      const credential = yield* (yield* Session.secret(session)).signArbitrary(payload)
      expect(credential.session.session_signature).toBe(standard.signature.secp256k1)
    }),
  )

  it.effect("refuses what the chain would refuse", () =>
    Effect.gen(function* () {
      const session = yield* Session.load(sample)
      const secret = yield* Session.secret(session)
      const errors = yield* Effect.forEach(
        [
          secret.signTx({ ...signDoc, data: { ...signDoc.data, chain_id: "other" } }),
          secret.signArbitrary({ registration: vectors.register_user[0].data }),
          Session.create(secret, { chainId: "dango-1", expiresAt: "never" }),
          Session.secret({ ...session, privateKey: yield* Secret.randomKey() }),
        ],
        Effect.flip,
      )
      expect(errors.map((error) => error.message)).toEqual([
        'The session was granted for chain "dango-1", not "other"',
        "Invalid payload: only the user's own key can grant a session or register",
        "Invalid granter: a session cannot grant another session",
        "Invalid session: its private key is not the one that was granted",
      ])
    }),
  )
})

describe("load", () => {
  it.effect.each(savedForms)("opens %s", ([, save]) =>
    Effect.gen(function* () {
      const session = yield* Session.load(save(sample))
      expect(hex(Redacted.value(session.privateKey))).toBe(vectors.session.session_private_key)
    }),
  )

  const edited = (changes) => JSON.stringify({ ...JSON.parse(sample), ...changes })

  it.effect.each([
    [edited({ version: 2 }), "format version 2; upgrade effect-dango"],
    [edited({ version: "1" }), "its version must be the number 1"],
    [edited({ version: undefined }), "its version is missing"],
    [edited({ key: { secp256k1: "AA==" } }), "its key is damaged"],
    [edited({ private_key: privateKey }), "its private_key is not the one that was granted"],
    [edited({ info: { ...session_info, expire_at: "1900000000" } }), "it has been edited"],
    [edited({ key: vectors.keys.eip712.key }), "it has been edited"],
    [sample.slice(0, -20), "it is not JSON"],
    [null, "expected text or bytes"],
  ])("says what is wrong with file %#", ([contents, reason]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(Session.load(contents))
      expect(error).toMatchObject({ _tag: "InvalidInput", field: "session", reason: expect.stringContaining(reason) })
    }),
  )

  it("goes both ways through its Schema", () => {
    const session = Schema.decodeSync(Schema.parseJson(Session.Saved))(sample)
    expect(Schema.encodeSync(Session.Saved)(session)).toEqual(JSON.parse(sample))
  })
})
