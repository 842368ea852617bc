/** What a page, a PDF, a chat or a `.env` file adds to a key or a phrase. */

const invisible = /\p{Default_Ignorable_Code_Point}|\p{Cf}/gu
// Such as `export PRIVATE_KEY=` or `Seed phrase:`. One of hex letters alone could be the key's first byte.
const label = /^(?![a-f]+:)[a-z][a-z_ ]{0,30}[=:]/

/** The text in lower case, without ligatures, invisible characters, a label before it, or escaped line ends. */
export const tidyPasted = (text: string): string =>
  text
    .replace(invisible, "")
    .normalize("NFKD")
    .toLowerCase()
    .replace(/\\[nrt]/g, " ")
    .trim()
    .replace(label, "")

/** In characters: far more than a numbered phrase of 24 words takes. */
export const maxPastedLength = 10_000
