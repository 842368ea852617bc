const utf16 = (text) => Buffer.from(text, "utf16le")

/** The ways in which editors and shells save a text file. */
export const savedForms = [
  ["text", (text) => text],
  ["UTF-8", (text) => Buffer.from(text)],
  ["UTF-8 with a byte-order mark and CRLF", (text) => Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`)],
  ["text with a byte-order mark", (text) => `\uFEFF${text}`],
  ["UTF-16LE", (text) => utf16(`\uFEFF${text}`)],
  ["UTF-16BE", (text) => utf16(`\uFEFF${text}`).swap16()],
  ["UTF-16LE with no mark", (text) => utf16(text)],
  ["UTF-16BE with no mark", (text) => utf16(text).swap16()],
  ["UTF-16 that was read as UTF-8", (text) => utf16(`\uFEFF${text}`).toString()],
]
