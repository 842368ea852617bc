import * as Effect from "effect/Effect"
import { temporaryPackage } from "../../scripts/build/modules.js"
import { kilobytes, measureBundles } from "../../scripts/bundles.js"
import type { Group } from "../measure.js"

export const size: Group = Effect.fnUntraced(function* () {
  const folder = yield* temporaryPackage()
  const bundles = yield* Effect.promise(() => measureBundles(folder))
  return bundles.map(({ name, gzipBytes, effectGzipBytes, targetBytes, problems }) => ({
    work: name,
    result: kilobytes(gzipBytes),
    detail: [`${kilobytes(effectGzipBytes)} of it is Effect`, ...problems].join("; "),
    target: { text: `≤ ${targetBytes / 1000} kB`, holds: gzipBytes <= targetBytes && problems.length === 0 },
  }))
})
