import { Effect, Exit, Scope } from "effect"
import { beforeAll } from "vitest"
import { compile } from "../scripts/compile.js"

/** Bundles a script once for the tests around it, since tsx takes seconds to start. Its `path` is set before they run. */
export const compiled = (pathFromRoot) => {
  const script = { path: "" }
  beforeAll(async () => {
    const scope = Effect.runSync(Scope.make())
    const entry = new URL(`../${pathFromRoot}`, import.meta.url)
    script.path = await Effect.runPromise(Scope.extend(compile(entry), scope))
    return () => Effect.runPromise(Scope.close(scope, Exit.void))
  })
  return script
}
