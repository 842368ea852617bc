import { randomUUID } from "node:crypto"
import { link, mkdir, open, realpath, rename, rm, writeFile } from "node:fs/promises"
import { dirname, join } from "node:path"
import * as Predicate from "effect/Predicate"

const ownerOnly = 0o600

/** The system's name for a failure, such as `ENOENT`. */
export const errorCode = (error: unknown): string =>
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
export const writePrivateFile = async (path: string, text: string, overwrite: boolean): Promise<void> => {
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
