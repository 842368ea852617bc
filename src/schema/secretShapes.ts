/** Keeps a secret that was given in the wrong place out of messages. */

const secretShapes = new RegExp(
  [
    // A key or a good part of one: in hex or decimal, in base64, or as a list of bytes.
    /[\da-f]{32,}|[\w+/-]{43}=|(?:\b[\da-f]{1,3}[\s,:]+){15,}[\da-f]{1,3}/.source,
    // Half a phrase or more, however its words are parted.
    /\b(?:[a-z]{3,8}[^a-z/\\]{1,8}){5,}[a-z]{3,8}\b/.source,
    // The password in a URL.
    /(?<=:\/\/)[^/@]+(?=@)/.source,
  ].join("|"),
  "i",
)

/** Whether text has the shape of a private key, a phrase, or a URL with a password. An address is none of them. */
export const mayHoldSecret = (text: string): boolean => secretShapes.test(text.replace(/\b0x[\da-f]{40}\b/gi, "0x"))

/** Whether text is a whole private key or phrase, which no name of a chain, host or token is. */
export const isKeyOrPhrase = (text: string): boolean =>
  text.length >= 47 && /^\W*((0x)?[\da-f]{64}|([a-z]{3,8}[\s,]+){11,24}[a-z]{3,8})\W*$/i.test(text.slice(0, 500))
