/** `npm run size -- [--files]`: fails if a browser bundle is over its ceiling, or holds what it should not. */
import { parseArgs } from "node:util"
import { Effect } from "effect"
import { temporaryPackage } from "./build/modules.js"
import { kilobytes, measureBundles } from "./bundles.js"

const { values } = parseArgs({ options: { files: { type: "boolean" } } })

const bundles = await temporaryPackage().pipe(
  Effect.flatMap((folder) => Effect.promise(() => measureBundles(folder))),
  Effect.scoped,
  Effect.runPromise,
)

console.log("Bundled for a browser, minified and gzipped:")
for (const { name, gzipBytes, effectGzipBytes, targetBytes, ceilingBytes, problems, files } of bundles) {
  const target = `${gzipBytes > targetBytes ? "misses" : "meets"} the target of ${kilobytes(targetBytes)}`
  console.log(`  ${name}: ${kilobytes(gzipBytes)}, of which Effect is ${kilobytes(effectGzipBytes)}`)
  console.log(`    It ${target}, and this check fails above ${kilobytes(ceilingBytes)}`)
  for (const problem of problems) console.error(`    FAILED: ${problem}`)
  if (problems.length > 0) process.exitCode = 1

  const heaviest = values.files ? [...files].filter(([, bytes]) => bytes >= 1500).sort(([, a], [, b]) => b - a) : []
  for (const [file, bytes] of heaviest) {
    console.log(`${kilobytes(bytes).padStart(12)}  ${file.replace(/.*node_modules\/(\.cache\/[^/]+\/)?/, "")}`)
  }
}
