import { expect, it } from "@effect/vitest"
import { inline } from "../../scripts/build/inline.js"

const source = `
const limit = 5;
const part = /* @__PURE__ */ (() => ({ limit }))();
const middle = /* @__PURE__ */ (() => [part])();
const seen = /* @__PURE__ */ (() => [])();
const whole = /* @__PURE__ */ (() => ({ middle, count: () => seen.push(0) }))();
const shadowed = (limit, { part: renamed }) => [limit, renamed];
const text = () => limit.toFixed(1);
export { limit, shadowed, text, whole };
`

it("inlining drops names, and keeps scopes, exports and shared state", async () => {
  const { code } = inline.renderChunk(source)
  expect(code).not.toMatch(/const (part|middle)\b/)
  const { limit, shadowed, text, whole } = await import(`data:text/javascript,${encodeURIComponent(code)}`)
  expect([limit, shadowed(1, { part: 2 }), text(), whole.middle]).toEqual([5, [1, 2], "5.0", [{ limit: 5 }]])
  expect([whole.count(), whole.count()]).toEqual([1, 2])
})
