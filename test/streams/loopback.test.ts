import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { expect, it } from "vitest"
import { compiled } from "../compiled.js"

const bot = compiled("test/streams/loopbackBot.ts")

it("gives each fill once through all faults together on a real port and clock, and lets the process exit", async ({
  signal,
}) => {
  const { stdout } = await promisify(execFile)(process.execPath, [bot.path], { signal })
  const { made, seen, sockets } = JSON.parse(stdout)
  expect(made).toHaveLength(8)
  expect(seen).toEqual(Array(6).fill(made))
  expect(sockets.refused).toBeGreaterThanOrEqual(6)
})
