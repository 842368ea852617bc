import { existsSync } from "node:fs"
import { delimiter, join } from "node:path"

// The shell has no browser around its pages, and takes far less processor time.
const names = ["chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"]

/** A headless Chromium from PATH, which can reach nothing but loopback. */
export const launchChromium = async () => {
  const folders = (process.env.PATH ?? "").split(delimiter)
  const executablePath = names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync)
  if (executablePath === undefined) throw new Error(`BROWSER_TESTS=1 needs one of ${names.join(", ")} on PATH`)
  // It is slow to load, and a run that skips these tests has no use for it.
  const { chromium } = await import("playwright-core")
  return chromium.launch({
    executablePath,
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      // With no graphics card, Chromium would emulate one for each frame.
      "--disable-gpu",
      "--disable-software-rasterizer",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
    ],
  })
}
