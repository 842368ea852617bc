import { inspect } from "node:util"
import { expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Logger, Redacted, Schema, TestClock, Tracer } from "effect"
import * as Keystore from "../../src/crypto/Keystore.js"
import * as Mnemonic from "../../src/crypto/Mnemonic.js"
import * as Secret from "../../src/crypto/Secret.js"
import * as Session from "../../src/crypto/Session.js"
import * as Wallet from "../../src/crypto/Wallet.js"
import * as KeystoreFile from "../../src/node/KeystoreFile.js"
import * as NativeSecret from "../../src/node/NativeSecret.js"
import { fixture, privateKey, signDoc, vectors } from "./vectors.js"

const { words } = vectors.mnemonic
const password = "correct-horse-battery"
const saved = fixture("session-v1-eip712.json").toString()
const keystore = fixture("keystore.json")

/** A piece of the key in each way that it could be printed, without white space. */
const spellings = (keyHex) => {
  const piece = Buffer.from(keyHex, "hex").subarray(6, 15)
  return [
    piece.toString("hex"),
    piece.toString("base64"),
    piece.join(),
    Array.from(piece, (byte, at) => `"${at + 6}":${byte}`).join(),
    BigInt(`0x${keyHex}`).toString().slice(0, 20),
  ]
}

const secrets = [
  ...[privateKey, vectors.mnemonic.private_key, vectors.session.session_private_key].flatMap(spellings),
  "abandon",
  password,
  "pässword",
]

const leaksIn = (text) => {
  const squeezed = text.replace(/\s/g, "").toLowerCase()
  return secrets.filter((secret) => squeezed.includes(secret.toLowerCase()))
}

const print = (value) =>
  [inspect(value, { depth: null, showHidden: true }), JSON.stringify(value), String(value)].join("\n")

/** Runs an Effect, logs its result or its failure, and gives all that was or could be printed of it. */
const observe = Effect.fnUntraced(function* (effect) {
  const lines = []
  const spans = []
  const formats = [Logger.stringLogger, Logger.jsonLogger, Logger.logfmtLogger]
  const logger = Logger.make((entry) => lines.push(...formats.map((format) => format.log(entry))))
  const base = yield* Effect.tracer
  const span = (...args) => spans[spans.push(base.span(...args)) - 1]
  const exit = yield* effect.pipe(
    Effect.tap((value) => Effect.log(value)),
    Effect.tapErrorCause(Effect.logError),
    Effect.withSpan("observed"),
    Effect.exit,
    Effect.withTracer(Tracer.make({ span, context: (run) => run() })),
    Effect.provide(Logger.replace(Logger.defaultLogger, logger)),
  )
  expect(lines.length).toBeGreaterThan(0)
  expect(spans.length).toBeGreaterThan(0)
  const result = Exit.match(exit, {
    onSuccess: print,
    onFailure: (cause) => Cause.pretty(cause, { renderErrorCause: true }) + print(Cause.squash(cause)),
  })
  const traced = spans.map(({ name, attributes, events, status }) =>
    inspect([name, attributes, events, status], false, 9),
  )
  return { exit, text: [result, ...lines, ...traced].join("\n") }
})

const signing = (makeSecret) =>
  Effect.flatMap(makeSecret, (secret) => Effect.all([Effect.succeed(secret), secret.signTx(signDoc)]))
const sessionSecret = Effect.flatMap(Session.load(saved), Session.secret)

it.effect.each([
  ["hex", privateKey],
  ["a Buffer", Buffer.from(privateKey, "hex")],
  ["bytes", Uint8Array.from(Buffer.from(privateKey, "hex"))],
  ["a phrase", words],
])("would notice %s", ([, value]) =>
  Effect.gen(function* () {
    expect(leaksIn((yield* observe(Effect.succeed(value))).text)).not.toEqual([])
  }),
)

it.effect.each([
  ["a secp256k1 secret", signing(Secret.secp256k1(privateKey))],
  ["an EIP-712 secret", signing(Secret.eip712(Buffer.from(privateKey, "hex")))],
  ["a native secret", signing(NativeSecret.secp256k1(privateKey))],
  ["a phrase's secret", signing(Mnemonic.eip712(words))],
  ["a phrase's key", Mnemonic.toKey(words)],
  ["a session", Session.load(saved)],
  ["a saved session", Effect.map(Session.load(saved), Session.save)],
  ["a session's secret", signing(sessionSecret)],
  ["a new keystore", Keystore.encrypt(privateKey, Redacted.make(password))],
  ["an opened keystore", Keystore.decrypt(keystore, Redacted.make(vectors.keystore.password))],
])("shows no secret of %s", ([, effect]) =>
  Effect.gen(function* () {
    const { exit, text } = yield* observe(effect)
    expect(exit._tag).toBe("Success")
    expect(leaksIn(text)).toEqual([])
  }),
)

it.effect.each([
  ["a short key", Secret.secp256k1(privateKey.slice(0, 40))],
  ["a key that is not hex", Secret.eip712(`${privateKey.slice(0, 63)}z`)],
  ["a phrase as a key", Secret.secp256k1(words)],
  ["a key as options", Secret.secp256k1(privateKey, privateKey)],
  ["a key as a public key", Wallet.custom({ publicKey: privateKey, sign: () => Effect.never })],
  ["a bad word", Mnemonic.toKey(words.replace("about", "abandonn"))],
  ["a bad checksum", Mnemonic.toKey(words.replace("about", "abandon"))],
  ["a password as options", Mnemonic.toKey(words, password)],
  ["a wrong password", Keystore.decrypt(keystore, Redacted.make(password))],
  ["a key as a keystore", Keystore.decrypt(privateKey, Redacted.make(password))],
  ["a key in a keystore's field", Keystore.decrypt(JSON.stringify({ pk: privateKey }), Redacted.make(password))],
  ["a key as a path", KeystoreFile.read(privateKey, Redacted.make(password))],
  ["a cut session", Session.load(saved.slice(0, -4))],
  ["an edited session", Session.load(saved.replace("dango-1", "dango-2"))],
  ["a session's text given to its Schema", Schema.decode(Session.Saved)(saved)],
  ["a session's text given as a session", Session.secret(saved)],
  ["a session's JSON given as a session", Session.secret(JSON.parse(saved))],
  ["an expired session", Effect.zipRight(TestClock.setTime(2e12), signing(sessionSecret))],
])("shows no secret in the error for %s", ([, effect]) =>
  Effect.gen(function* () {
    const { exit, text } = yield* observe(effect)
    expect(exit).toMatchObject({ _tag: "Failure", cause: { _tag: "Fail" } })
    expect(leaksIn(text)).toEqual([])
  }),
)
