import * as Effect from "effect/Effect"
import { kilobytes, measureBundles, targetBytes } from "../../scripts/bundles.js"
import type { Group } from "../measure.js"

export const size: Group = () =>
  Effect.map(Effect.promise(measureBundles), (bundles) =>
    bundles.map(({ name, gzipBytes, effectGzipBytes, problems }) => ({
      work: `Imported ${name}`,
      result: kilobytes(gzipBytes),
      detail: [`${kilobytes(effectGzipBytes)} of it is Effect`, ...problems].join("; "),
      target: { text: `≤ ${targetBytes / 1000} kB`, holds: gzipBytes <= targetBytes && problems.length === 0 },
    })),
  )
