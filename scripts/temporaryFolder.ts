import { mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect, type Scope } from "effect"

/** A new folder inside `parent`, which goes when the scope closes. */
export const temporaryFolder = (parent = tmpdir()): Effect.Effect<string, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      mkdirSync(parent, { recursive: true })
      return mkdtempSync(join(parent, "effect-dango-"))
    }),
    (path) => Effect.sync(() => rmSync(path, { recursive: true })),
  )
