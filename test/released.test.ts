import { readFileSync } from "node:fs"
import { expect, it } from "@effect/vitest"
import { findBreaks } from "../scripts/api/breaks.js"

// Three made-up promises, so that a check which has gone blind fails too.
const planted = `// dist/errors/index.d.ts
export declare const Removed: number;
export type TxFailedReason = "Other";
export interface RequestError { readonly optional?: string }
`

it("keeps every import path, name and type of release 0.1.0", { timeout: 180_000 }, () => {
  const pin = readFileSync("test/fixtures/api/0.1.0.txt", "utf8")
  const { checked, breaks } = findBreaks(pin.replace("// dist/errors/index.d.ts\n", planted))
  const names = new Set(breaks.map((line) => /Fits<(?:\w+ )?\w+\.([\w.]+)/.exec(line)?.[1] ?? line))
  expect([...names].sort(), breaks.join("\n")).toEqual(["Removed", "RequestError", "TxFailedReason"])
  expect(checked).toBeGreaterThan(1900)
})
