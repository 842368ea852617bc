/** Keystores on disk. */

import { randomUUID } from "node:crypto"
import { createReadStream } from "node:fs"
import { link, mkdir, open, realpath, rename, rm, writeFile } from "node:fs/promises"
import { dirname, join } from "node:path"
import { buffer } from "node:stream/consumers"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import * as Keystore from "../crypto/Keystore.js"
import type * as Secret from "../crypto/Secret.js"
import { maxFileSize } from "../crypto/savedFile.js"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { KeystoreFileError, type MalformedKeystore, type WrongPassword } from "../errors/keys.js"
import { checkInput, mayHoldSecret } from "../schema/codec/input.js"

const ownerOnly = 0o600

/** The system's name for a failure, such as `ENOENT`. */
const errorCode = (error: unknown): string =>
  Predicate.hasProperty(error, "code") ? String(error.code) : "unknown error"

/** A link fails if its name is taken, which a check followed by a rename cannot promise. */
const publishNew = async (draft: string, path: string): Promise<void> => {
  try {
    await link(draft, path)
  } catch (error) {
    if (errorCode(error) === "EEXIST") throw error
    // FAT and some network drives have no links, so the name is claimed first.
    await writeFile(path, "", { flag: "wx", mode: ownerOnly })
    await rename(draft, path)
  }
}

const syncFolder = async (folder: string): Promise<void> => {
  const handle = await open(folder)
  await handle.sync().finally(() => handle.close())
}

/** Writes a file that only its owner can read. A crash leaves the old contents or the new, never a part. */
const writePrivateFile = async (path: string, text: string, overwrite: boolean): Promise<void> => {
  // Replacing a symbolic link would leave the old key where it pointed.
  const target = await realpath(path).catch(() => path)
  const folder = dirname(target)
  // A file in the folder's place is reported by the write below, as ENOTDIR.
  await mkdir(folder, { recursive: true, mode: 0o700 }).catch((error) => {
    if (errorCode(error) !== "EEXIST") throw error
  })
  const draft = join(folder, `.${randomUUID()}.tmp`)
  try {
    await writeFile(draft, text, { flag: "wx", mode: ownerOnly, flush: true })
    await (overwrite ? rename(draft, target) : publishNew(draft, target))
  } finally {
    await rm(draft, { force: true })
  }
  // Windows cannot sync a folder, and the file is in place either way.
  await syncFolder(folder).catch(() => undefined)
}

// A key, a phrase, a password or a file's contents may be in the path's place, so only what looks like a path is
// shown. For that reason the system's error, which quotes it, is not kept.
const show = (path: string | URL): string => {
  const text = typeof path === "string" || path instanceof URL ? String(path) : ""
  const isPath = text.length <= 1024 && /[/\\]|\.\w{1,8}$/.test(text) && !/["\n]/.test(text) && !mayHoldSecret(text)
  return isPath ? text : "that path (not shown, in case it is a secret)"
}

const checkOptions = checkInput(Schema.Struct({ overwrite: Schema.optional(Schema.Boolean) }), "options")

const readError = (path: string | URL, code: string): KeystoreFileError =>
  code === "ENOENT"
    ? new KeystoreFileError({ reason: "NotFound", message: `There is no keystore at ${show(path)}` })
    : new KeystoreFileError({ reason: "Failed", message: `Could not read ${show(path)}: ${code}` })

const writeError = (path: string | URL, code: string): KeystoreFileError =>
  code === "EEXIST"
    ? new KeystoreFileError({
        reason: "Exists",
        message: `${show(path)} exists. Choose another path, or pass { overwrite: true } to destroy what it holds.`,
      })
    : new KeystoreFileError({ reason: "Failed", message: `Could not write ${show(path)}: ${code}` })

/** The private key in a keystore file. */
export const read = Effect.fn("KeystoreFile.read")(function* (
  path: string | URL,
  password: Redacted.Redacted<string>,
): Effect.fn.Return<
  Redacted.Redacted<Uint8Array>,
  KeystoreFileError | WrongPassword | MalformedKeystore | InvalidInput
> {
  const contents = yield* Effect.tryPromise({
    // `end` is inclusive: one byte past the limit shows that a file is too large.
    try: (signal) => buffer(createReadStream(path, { end: maxFileSize, signal })),
    catch: (error) => readError(path, errorCode(error)),
  })
  return yield* Keystore.decrypt(contents, password)
})

/** Writes a keystore atomically, with mode 0600, making its folder if needed. It replaces a file only on `overwrite`. */
export const write = Effect.fn("KeystoreFile.write")(function* (
  path: string | URL,
  key: Secret.KeyInput,
  password: Redacted.Redacted<string>,
  options: { readonly overwrite?: boolean | undefined } = {},
): Effect.fn.Return<void, KeystoreFileError | InvalidInput> {
  const { overwrite = false } = yield* checkOptions(options)
  const text = yield* Keystore.encrypt(key, password)
  yield* Effect.uninterruptible(
    Effect.tryPromise({
      try: () => writePrivateFile(path instanceof URL ? fileURLToPath(path) : path, text, overwrite),
      catch: (error) => writeError(path, errorCode(error)),
    }),
  )
})
