import { expect, it } from "@effect/vitest"
import { BigDecimal, FastCheck } from "effect"
import { asShown, math, shownTimes, toDecimal } from "../../../src/simulation/paper/units.js"

const amount = FastCheck.tuple(FastCheck.bigInt(-(10n ** 20n), 10n ** 20n), FastCheck.bigInt(0n, 45n)).map(
  ([digits, zeros]) => digits * 10n ** zeros,
)
const seeded = { fastCheck: { seed: 1, numRuns: 2_000 } }

it.prop(
  "a count becomes the nearest decimal of 24 places, with no zeros at the end of its places",
  [amount],
  ([units]) => {
    const decimal = toDecimal(units)
    const wanted = BigDecimal.round(BigDecimal.make(units, 40), { scale: 24, mode: "half-from-zero" })
    expect(BigDecimal.equals(decimal, wanted)).toBe(true)
    expect(decimal.scale === 0 || (decimal.scale > 0 && decimal.value % 10n !== 0n)).toBe(true)
  },
  seeded,
)

it.prop(
  "many products with one factor are those that the engine would show",
  [amount, amount],
  ([factor, units]) => {
    expect(shownTimes(factor)(units)).toBe(asShown(math.mul(factor, units)))
  },
  seeded,
)
