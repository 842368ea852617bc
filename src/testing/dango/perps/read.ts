import { isArray, isObject, type Json, type JsonObject } from "../../../schema/codec/Json.js"
import { tryParse, tryParseTimestamp, tryParseUint } from "./fixed.js"
import { malformed } from "./refusals.js"

/** Reads wire JSON as strictly as the chain does. `path` names the value in a refusal. */
export type Reader<A> = (json: Json, path: string) => A

const describe = (json: Json): string =>
  isArray(json) ? "a sequence" : isObject(json) ? "a map" : JSON.stringify(json).slice(0, 80)

const mismatch = (json: Json, path: string, expected: string): never =>
  malformed(path, `invalid value: ${describe(json)}, expected ${expected}`)

const text =
  <A>(expected: string, parse: (text: string) => A | undefined): Reader<A> =>
  (json, path) =>
    (typeof json === "string" ? parse(json) : undefined) ?? mismatch(json, path, expected)

/** A six-place decimal. */
export const decimal: Reader<bigint> = text("a decimal string of up to 6 places", tryParse)

/** A timestamp or duration, as nanoseconds. */
export const time: Reader<bigint> = text("a string of seconds, of up to 9 places", tryParseTimestamp)

/** An order id or client order id. */
export const u64: Reader<bigint> = text("a u64 in a string", (digits) => tryParseUint(digits, 2n ** 64n - 1n))

/** A count of shares. */
export const u128: Reader<bigint> = text("a u128 in a string", tryParseUint)

/** An account or contract address. */
export const address: Reader<string> = text("0x and 40 lowercase hex digits", (hex) =>
  /^0x[0-9a-f]{40}$/.test(hex) ? hex : undefined,
)

/** A pair id, which is spelt like a denom. */
export const pairId: Reader<string> = text("a denom of up to 128 characters, such as perp/ethusd", (id) =>
  id.length <= 128 && /^[A-Za-z0-9]+(\/[A-Za-z0-9]+)*$/.test(id) ? id : undefined,
)

/** A user index, page limit or count. */
export const u32: Reader<number> = (json, path) =>
  typeof json === "number" && Number.isInteger(json) && json >= 0 && json < 2 ** 32 ? json : mismatch(json, path, "u32")

/** `true` or `false`. */
export const boolean: Reader<boolean> = (json, path) =>
  typeof json === "boolean" ? json : mismatch(json, path, "a boolean")

/** Any object. */
export const object: Reader<JsonObject> = (json, path) => (isObject(json) ? json : mismatch(json, path, "a map"))

/** The members of an object that are present. */
export const members = (json: JsonObject): Array<[string, Json]> =>
  Object.entries(json).filter((member): member is [string, Json] => member[1] !== undefined)

/** An array of one kind of item. */
export const array =
  <A>(item: Reader<A>): Reader<Array<A>> =>
  (json, path) =>
    isArray(json) ? json.map((each, index) => item(each, `${path}[${index}]`)) : mismatch(json, path, "a sequence")

/** An array of at least one item. */
export const nonEmptyArray =
  <A>(item: Reader<A>): Reader<Array<A>> =>
  (json, path) =>
    isArray(json) && json.length === 0 ? malformed(path, "expected a non-empty sequence") : array(item)(json, path)

/** The fields of a struct. Fields that nobody asks for are ignored, as on the chain. */
export class Fields {
  constructor(
    private readonly json: JsonObject,
    private readonly path: string,
  ) {}

  required<A>(name: string, read: Reader<A>): A {
    const value = this.json[name]
    return value === undefined ? malformed(this.path, `missing field \`${name}\``) : read(value, `${this.path}.${name}`)
  }

  /** May be absent or `null`. */
  optional<A>(name: string, read: Reader<A>): A | undefined {
    return this.json[name] === null ? undefined : this.defaulted<A | undefined>(name, read, undefined)
  }

  /** May be absent, but not `null`. */
  defaulted<A>(name: string, read: Reader<A>, fallback: A): A {
    return this.json[name] === undefined ? fallback : this.required(name, read)
  }
}

/** An object with named fields. */
export const struct =
  <A>(build: (fields: Fields) => A): Reader<A> =>
  (json, path) =>
    build(new Fields(object(json, path), path))

/** The body of a variant that has none. */
export const unit =
  <const A>(value: A): Reader<A> =>
  (json, path) =>
    json === null ? value : mismatch(json, path, "a variant without a body")

/** An enum: `{ variant: body }`, or the bare name of a variant without a body. */
export const oneOf =
  <A>(variants: Readonly<Record<string, Reader<A>>>): Reader<A> =>
  (json, path) => {
    const [only, extra] = typeof json === "string" ? [[json, null] as const] : isObject(json) ? members(json) : []
    if (only === undefined || extra !== undefined) return mismatch(json, path, "a string or a map with a single key")
    const [name, body] = only
    const read = Object.hasOwn(variants, name) ? variants[name] : undefined
    if (read !== undefined) return read(body, `${path}.${name}`)
    const known = Object.keys(variants).map((each) => `\`${each}\``)
    return malformed(path, `unknown variant \`${name.slice(0, 80)}\`, expected one of ${known.join(", ")}`)
  }
