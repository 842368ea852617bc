/** Keeps a file to one writer, with a lock file beside it that names the writer's process. */
import { randomUUID } from "node:crypto"
import { readFileSync, rmSync, writeFileSync } from "node:fs"
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"

interface FileLock {
  /** Throws if another writer has taken the lock, as one in another container can, since it cannot see this process. */
  readonly check: () => void
  readonly release: () => void
}

const codeOf = (error: unknown): unknown => Predicate.hasProperty(error, "code") && error.code

const textOf = (path: string): string | undefined => Either.getOrUndefined(Either.try(() => readFileSync(path, "utf8")))

const unknownStart = "-"

/** When a process started, where Linux says. A restarted container or host gives out the same process ids again. */
const startOf = (pid: number): string => {
  const fields = textOf(`/proc/${pid}/stat`)?.split(") ").at(-1)?.split(" ")
  // A zombie has ended, though its parent has yet to ask how.
  return fields?.[0] === "Z" ? "ended" : (fields?.[19] ?? unknownStart)
}

const isRunning = (pid: number, start: string): boolean => {
  const signalled = Either.try({ try: () => pid > 0 && process.kill(pid, 0), catch: codeOf })
  if (!Either.getOrElse(signalled, (code) => code === "EPERM")) return false
  const now = startOf(pid)
  return now === start || now === unknownStart || start === unknownStart
}

/** Takes `path.lock`, also from a process that was killed. If a `writer`, such as "program", has it, this throws. */
export const lockFile = (path: string, writer: string): FileLock => {
  const name = `${path}.lock`
  const own = `${process.pid} ${startOf(process.pid)} ${randomUUID()}\n`

  const create = (): boolean => {
    try {
      writeFileSync(name, own, { flag: "wx" })
      return true
    } catch (error) {
      if (codeOf(error) === "EEXIST") return false
      throw codeOf(error) === "ENOENT" ? new Error("its folder does not exist") : error
    }
  }

  if (!create()) {
    const [pid = "", start = unknownStart] = readFileSync(name, "utf8").trim().split(" ")
    if (!/^\d*$/.test(pid)) throw new Error(`${name} is in the way, and is no lock`)
    if (isRunning(Number(pid), start)) {
      throw new Error(`another ${writer} is writing it, in process ${pid}; if it is not, delete ${name}`)
    }
    writeFileSync(name, own)
  }
  return {
    check: () => {
      if (textOf(name) !== own && !create()) throw new Error(`another ${writer} has taken it over`)
    },
    release: () => {
      if (textOf(name) === own) rmSync(name, { force: true })
    },
  }
}
