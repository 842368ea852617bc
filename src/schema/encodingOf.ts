/** JSON and tables start with an ASCII character, so without a byte-order mark a zero byte gives UTF-16 away. */
export const encodingOf = ([first, second]: Uint8Array): string => {
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be"
  return (first === 0xff && second === 0xfe) || second === 0 ? "utf-16le" : "utf-8"
}
