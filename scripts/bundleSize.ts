/** `npm run size -- [--files]`: fails if the browser bundle is over its ceiling, or holds anything that needs Node. */
import { parseArgs } from "node:util"
import { ceilingBytes, kilobytes, measureBundles, targetBytes } from "./bundles.js"

const { values } = parseArgs({ options: { files: { type: "boolean" } } })
const bundles = await measureBundles()

console.log("Dango, Exchange, Secret and Subscriptions for a browser, gzipped.")
console.log(`The target is ${kilobytes(targetBytes)}, and this check fails above ${kilobytes(ceilingBytes)}.`)
for (const { name, minifiedBytes, gzipBytes, effectGzipBytes, problems } of bundles) {
  const shares = `Effect ${kilobytes(effectGzipBytes)}, the SDK and noble ${kilobytes(gzipBytes - effectGzipBytes)}`
  console.log(`  Imported ${name}: ${kilobytes(gzipBytes)} (${shares}), from ${kilobytes(minifiedBytes)} minified`)
  if (gzipBytes > targetBytes) console.log(`    Misses the target by ${kilobytes(gzipBytes - targetBytes)}`)
  for (const problem of problems) console.error(`    FAILED: ${problem}`)
  if (problems.length > 0) process.exitCode = 1
}

if (values.files) {
  const heaviest = [...(bundles[0]?.files ?? [])].filter(([, bytes]) => bytes >= 500).sort(([, a], [, b]) => b - a)
  for (const [file, bytes] of heaviest) console.log(`${kilobytes(bytes).padStart(10)}  ${file}`)
}
