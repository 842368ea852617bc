import { execFile } from "node:child_process"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { expect, it } from "vitest"

const bot = fileURLToPath(new URL("./loopbackBot.ts", import.meta.url))

it("gives each fill once through all faults together on a real port and clock, and lets the process exit", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ["--import", "tsx", bot], { timeout: 55_000 })
  const { made, seen, sockets } = JSON.parse(stdout)
  expect(made).toHaveLength(8)
  expect(seen).toEqual(Array(6).fill(made))
  expect(sockets.refused).toBeGreaterThanOrEqual(6)
})
