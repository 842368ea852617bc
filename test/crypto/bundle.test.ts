import { fileURLToPath } from "node:url"
import { expect, it } from "@effect/vitest"
import { build } from "esbuild"

const bundledFiles = async (name) => {
  const entry = fileURLToPath(new URL(`../../src/crypto/${name}.ts`, import.meta.url))
  const options = { bundle: true, write: false, metafile: true, platform: "browser", external: ["effect"] }
  const { metafile } = await build({ entryPoints: [entry], ...options })
  return Object.keys(metafile.inputs).join("\n")
}

it("keeps the word list, P-256 and AES out of a bundle of Secret", async () => {
  expect(await bundledFiles("Mnemonic")).toContain("wordlists/english")
  expect(await bundledFiles("Secret")).not.toMatch(/wordlists|bip32|nist|ciphers/)
})
