import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect } from "effect"

/** The path of a file with these contents, or of none yet, until the scope closes. */
export const fileWith = (contents = undefined) =>
  Effect.acquireRelease(
    Effect.sync(() => mkdtempSync(join(tmpdir(), "effect-dango-"))),
    (folder) => Effect.sync(() => rmSync(folder, { recursive: true })),
  ).pipe(
    Effect.map((folder) => join(folder, "data")),
    Effect.tap((path) => contents === undefined || writeFileSync(path, contents)),
  )
