import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"

const source = (path: string): string => fileURLToPath(new URL(`./src/${path}`, import.meta.url))

export default defineConfig({
  resolve: {
    alias: [
      { find: /^effect-dango$/, replacement: source("index.ts") },
      { find: /^effect-dango\/hyperliquid$/, replacement: source("venues/hyperliquid/index.ts") },
      { find: /^effect-dango\/(node|redis|sql|testing)$/, replacement: source("$1/index.ts") },
    ],
  },
  test: {
    include: ["test/**/*.test.ts"],
    // Loading Effect takes longer than most files' tests, so workers keep their modules.
    isolate: false,
    // The default leaves a core idle, which on two is half.
    maxWorkers: "100%",
    setupFiles: ["test/setup.ts"],
    // These only end what hangs. The longest test takes about 10 s, and ten times that on a crowded machine.
    testTimeout: 240_000,
    hookTimeout: 240_000,
    expect: { poll: { timeout: 120_000, interval: 25 } },
  },
})
