import { execFile } from "node:child_process"
import { mkdtemp, readFile, rm } from "node:fs/promises"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { promisify } from "node:util"
import { expect, it, onTestFinished } from "vitest"
import { compiled } from "../../compiled.js"

const example = compiled("examples/export-trades.ts")

it("the example exports its three fills to a file, and exits", async () => {
  const folder = await mkdtemp(join(tmpdir(), "export-trades-"))
  onTestFinished(() => rm(folder, { recursive: true }))
  const file = join(folder, "trades.csv")
  await promisify(execFile)(process.execPath, [example.path, file])

  const [header, ...rows] = (await readFile(file, "utf8"))
    .trimEnd()
    .split("\n")
    .map((line) => line.split(","))
  const column = (name) => rows.map((row) => row[header.indexOf(name)])
  expect(column("size")).toEqual(["1", "-0.25", "-0.75"])
  expect(column("realized_pnl").map(Math.sign)).toEqual([0, 1, -1])
  expect(rows.map((row) => row.length)).toEqual(Array(3).fill(header.length))
})
