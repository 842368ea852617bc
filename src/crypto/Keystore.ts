/** A private key under a password, in the format of Dango's Rust SDK: PBKDF2-HMAC-SHA256, then AES-256-GCM. */
import { gcm } from "@noble/ciphers/aes.js"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { equalBytes } from "@noble/curves/utils.js"
import { randomBytes, utf8ToBytes } from "@noble/hashes/utils.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../errors/InvalidInput.js"
import { MalformedKeystore, WrongPassword } from "../errors/keys.js"
import { deriveKey } from "./deriveKey.js"
import { readPrivateKey, reveal } from "./privateKey.js"
import type * as Secret from "./Secret.js"
import { readFields, readJsonObject } from "./savedFile.js"

const rounds = 600_000
const saltLength = 16
const nonceLength = 12
const tagLength = 16

const bytesOf = (length: number): Schema.Schema<Uint8Array, string> =>
  Schema.Uint8ArrayFromBase64.pipe(Schema.filter((bytes) => bytes.length === length))

const File = Schema.Struct({
  pk: bytesOf(33),
  salt: bytesOf(saltLength),
  nonce: bytesOf(nonceLength),
  ciphertext: bytesOf(32 + tagLength),
})

const readFile = (contents: unknown): Either.Either<typeof File.Type, MalformedKeystore> =>
  readJsonObject(contents).pipe(
    Either.filterOrLeft(
      (json) => !("crypto" in json || "Crypto" in json),
      () => "it is an Ethereum keystore; export its private key and use Keystore.encrypt",
    ),
    Either.flatMap((json) => readFields(File, json)),
    Either.mapLeft((reason) => new MalformedKeystore({ reason })),
  )

const readPassword = (password: Redacted.Redacted<string>): Either.Either<Uint8Array, InvalidInput> => {
  const text = reveal(password)
  return typeof text === "string"
    ? Either.right(utf8ToBytes(text))
    : Either.left(new InvalidInput({ field: "password", reason: "expected Redacted text" }))
}

/** The private key in a keystore's text or bytes. A byte-order mark, CRLF and UTF-16 are accepted. */
export const decrypt = Effect.fn("Keystore.decrypt")(function* (
  contents: string | Uint8Array,
  password: Redacted.Redacted<string>,
): Effect.fn.Return<Redacted.Redacted<Uint8Array>, WrongPassword | MalformedKeystore | InvalidInput> {
  const { pk, salt, nonce, ciphertext } = yield* readFile(contents)
  const cipherKey = yield* deriveKey(yield* readPassword(password), salt, rounds)
  const key = yield* Effect.try({
    try: () => gcm(cipherKey, nonce).decrypt(ciphertext),
    catch: () => new WrongPassword(),
  })
  if (!secp256k1.utils.isValidSecretKey(key) || !equalBytes(secp256k1.getPublicKey(key), pk)) {
    return yield* new MalformedKeystore({ reason: "its pk is not the public half of the key that it holds" })
  }
  return Redacted.make(key)
})

/** The text of a new keystore. An empty password is refused, since it is usually an unset variable. */
export const encrypt = Effect.fn("Keystore.encrypt")(function* (
  key: Secret.KeyInput,
  password: Redacted.Redacted<string>,
): Effect.fn.Return<string, InvalidInput> {
  const privateKey = yield* readPrivateKey(key)
  const passwordBytes = yield* readPassword(password)
  if (passwordBytes.length === 0) return yield* new InvalidInput({ field: "password", reason: "must not be empty" })
  const salt = randomBytes(saltLength)
  const nonce = randomBytes(nonceLength)
  const ciphertext = gcm(yield* deriveKey(passwordBytes, salt, rounds), nonce).encrypt(privateKey)
  const file = Schema.encodeSync(File)({ pk: secp256k1.getPublicKey(privateKey), salt, nonce, ciphertext })
  return `${JSON.stringify(file, null, 2)}\n`
})
