import { createDecipheriv, pbkdf2Sync } from "node:crypto"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { afterEach, describe, expect, it } from "@effect/vitest"
import { Effect, Either, Redacted } from "effect"
import { vi } from "vitest"
import { deriveKey } from "../../src/crypto/deriveKey.js"
import * as Keystore from "../../src/crypto/Keystore.js"
import * as KeystoreFile from "../../src/node/KeystoreFile.js"
import { savedForms } from "./savedForms.js"
import { fixture, fromBase64, hex, privateKey, vectors } from "./vectors.js"

const password = Redacted.make(vectors.keystore.password)
const edited = (changes) => JSON.stringify({ ...vectors.keystore.file, ...changes })
const asHex = Effect.map((key) => hex(Redacted.value(key)))

afterEach(() => vi.unstubAllGlobals())

it.effect("opens the vector, whatever fields a later writer adds", () =>
  Effect.gen(function* () {
    expect(yield* asHex(Keystore.decrypt(edited({ label: "bot" }), password))).toBe(privateKey)
  }),
)

// The sample stands for what users have on disk. Never write it again.
it.effect.each(savedForms)("opens the sample as %s", ([, save]) =>
  Effect.gen(function* () {
    expect(yield* asHex(Keystore.decrypt(save(fixture("keystore.json").toString()), password))).toBe(privateKey)
  }),
)

it.effect("writes what node:crypto opens, with a new salt and nonce each time", () =>
  Effect.gen(function* () {
    const [file, other] = (yield* Effect.replicateEffect(Keystore.encrypt(privateKey, password), 2)).map((text) =>
      JSON.parse(text),
    )
    expect(Object.keys(file)).toEqual(["pk", "salt", "nonce", "ciphertext"])
    expect(Object.values(file).map((text) => fromBase64(text).length)).toEqual([33, 16, 12, 48])
    expect(file.pk).toBe(vectors.keystore.file.pk)
    expect(file.salt).not.toBe(other.salt)
    expect(file.nonce).not.toBe(other.nonce)
    const key = pbkdf2Sync(vectors.keystore.password, fromBase64(file.salt), 600_000, 32, "sha256")
    const sealed = fromBase64(file.ciphertext)
    const cipher = createDecipheriv("aes-256-gcm", key, fromBase64(file.nonce)).setAuthTag(sealed.subarray(32))
    expect(hex(Buffer.concat([cipher.update(sealed.subarray(0, 32)), cipher.final()]))).toBe(privateKey)
  }),
)

it.effect.each(["password 1", ""])("calls %j a wrong password", (text) =>
  Effect.gen(function* () {
    expect((yield* Effect.flip(Keystore.decrypt(edited({}), Redacted.make(text))))._tag).toBe("WrongPassword")
  }),
)

it.effect.each([
  [" \n", "it is empty"],
  [edited({}).slice(0, -9), "it is not JSON"],
  [`\`\`\`json\n${edited({})}\n\`\`\``, "remove the Markdown fence"],
  [`// my key\n${edited({})}`, "remove the comment"],
  [edited({}).replace("}", ",}"), "remove the comma"],
  ["./key.json", "it does not start with {"],
  ["[]", "it is not a JSON object"],
  [edited({ salt: undefined }), "its salt is missing"],
  [edited({ nonce: "AAAA" }), "its nonce is damaged"],
  [edited({ ciphertext: "?" }), "its ciphertext is damaged"],
  [edited({ pk: vectors.session.session_info.session_key }), "its pk is not the public half"],
  ['{"version":3,"crypto":{}}', "it is an Ethereum keystore"],
  [new Uint8Array(70_000), "it is larger than 65536 bytes"],
  [vectors.keystore.file, "expected text or bytes"],
])("says what is wrong with file %#", ([contents, reason]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(Keystore.decrypt(contents, password))
    expect(error).toMatchObject({ _tag: "MalformedKeystore", reason: expect.stringContaining(reason) })
  }),
)

it.effect.each([Redacted.make(""), undefined])("does not encrypt without a password", (missing) =>
  Effect.gen(function* () {
    expect((yield* Effect.flip(Keystore.encrypt(privateKey, missing))).field).toBe("password")
  }),
)

it.effect.each([
  ["WebCrypto", globalThis.crypto],
  ["JavaScript", {}],
])("lets the event loop turn while %s derives the key", ([, crypto]) =>
  Effect.gen(function* () {
    vi.stubGlobal("crypto", crypto)
    const turned = vi.fn()
    setImmediate(turned)
    const key = yield* deriveKey(Buffer.from("password"), Buffer.from("salt"), 100_000)
    expect(turned).toHaveBeenCalled()
    expect(hex(key)).toBe(hex(pbkdf2Sync("password", "salt", 100_000, 32, "sha256")))
  }),
)

describe("KeystoreFile", () => {
  const otherKey = "11".repeat(32)
  const tempFolder = Effect.acquireRelease(
    Effect.sync(() => fs.mkdtempSync(join(tmpdir(), "keystore-"))),
    (folder) => Effect.sync(() => fs.rmSync(folder, { recursive: true })),
  )

  it.scoped("writes a private file in a new folder, and leaves nothing else", () =>
    Effect.gen(function* () {
      const folder = join(yield* tempFolder, "my clés")
      const path = join(folder, "key.json")
      yield* KeystoreFile.write(pathToFileURL(path), privateKey, password)
      expect(fs.readdirSync(folder)).toEqual(["key.json"])
      if (process.platform !== "win32") expect(fs.statSync(path).mode & 0o777).toBe(0o600)
      expect(yield* asHex(KeystoreFile.read(path, password))).toBe(privateKey)
    }),
  )

  it.scoped("lets one of two writers win, and replaces a file only when asked", () =>
    Effect.gen(function* () {
      const folder = yield* tempFolder
      const path = join(folder, "key.json")
      const keys = [privateKey, otherKey]
      const writes = keys.map((key) => KeystoreFile.write(path, key, password))
      const results = yield* Effect.all(writes, { concurrency: 2, mode: "either" })
      expect(results.filter(Either.isLeft)).toMatchObject([{ left: { _tag: "KeystoreFileError", reason: "Exists" } }])
      expect(yield* asHex(KeystoreFile.read(path, password))).toBe(keys[results.findIndex(Either.isRight)])
      yield* KeystoreFile.write(path, "22".repeat(32), password, { overwrite: true })
      expect(yield* asHex(KeystoreFile.read(path, password))).toBe("22".repeat(32))
      expect(fs.readdirSync(folder)).toEqual(["key.json"])
    }),
  )

  it.scoped.skipIf(process.platform === "win32")("overwrites through a link, and makes the file private", () =>
    Effect.gen(function* () {
      const folder = yield* tempFolder
      const [target, link] = [join(folder, "target"), join(folder, "link")]
      fs.writeFileSync(target, "old", { mode: 0o644 })
      fs.symlinkSync(target, link)
      yield* KeystoreFile.write(link, privateKey, password, { overwrite: true })
      expect(JSON.parse(fs.readFileSync(target, "utf8")).pk).toBe(vectors.keystore.file.pk)
      expect(fs.statSync(target).mode & 0o777).toBe(0o600)
    }),
  )

  it.scoped("names what is wrong with a path", () =>
    Effect.gen(function* () {
      const folder = yield* tempFolder
      fs.writeFileSync(join(folder, "large"), Buffer.alloc(100_000))
      const attempts = [
        KeystoreFile.read(join(folder, "none"), password),
        KeystoreFile.read(folder, password),
        KeystoreFile.read(join(folder, "large"), password),
        KeystoreFile.write(join(folder, "large", "key.json"), privateKey, password),
      ]
      expect(yield* Effect.forEach(attempts, Effect.flip)).toMatchObject([
        { _tag: "KeystoreFileError", reason: "NotFound", message: expect.stringContaining("none") },
        { _tag: "KeystoreFileError", reason: "Failed", message: expect.stringContaining("EISDIR") },
        { _tag: "MalformedKeystore", reason: "it is larger than 65536 bytes" },
        { _tag: "KeystoreFileError", reason: "Failed" },
      ])
    }),
  )
})
