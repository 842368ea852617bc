import { validateMnemonic } from "@scure/bip39"
import { wordlist } from "@scure/bip39/wordlists/english.js"
import * as Either from "effect/Either"
import { InvalidInput } from "../errors/InvalidInput.js"
import { maxPastedLength, reveal, tidyPasted } from "./privateKey.js"

export const phraseLengths = [12, 15, 18, 21, 24] as const

const isWhole = (count: number): boolean => phraseLengths.some((length) => length === count)

/** The words in the order of their numbers, if they have any. A grid of words is often copied across its columns. */
const wordsOf = (text: string): Either.Either<ReadonlyArray<string>, string> => {
  const tokens = text.match(/\d+|[\p{L}\p{M}]+(\d+\p{L}+)*/gu) ?? []
  const numbers = tokens.map(Number).filter(Number.isInteger)
  const words = tokens.filter((token) => !/^\d/.test(token))
  if (numbers.length === 0) return Either.right(words)
  const ordered = words.flatMap((_, at) => words[numbers.indexOf(at + 1)] ?? [])
  return numbers.length === words.length && ordered.length === words.length
    ? Either.right(ordered)
    : Either.left(
        `its ${words.length} words are not numbered from 1 to ${words.length}; look for a gap or a stray number`,
      )
}

const checkWords = (words: ReadonlyArray<string>): Either.Either<string, string> => {
  const unknown = words.findIndex((word) => !wordlist.includes(word))
  if (unknown !== -1) {
    const hint = isWhole(unknown) && !isWhole(words.length) ? "; give a passphrase as the passphrase option" : ""
    return Either.left(`word ${unknown + 1} is not in the BIP-39 English list${hint}`)
  }
  if (!isWhole(words.length)) return Either.left(`expected 12, 15, 18, 21 or 24 words, got ${words.length}`)
  return validateMnemonic(words.join(" "), wordlist)
    ? Either.right(words.join(" "))
    : Either.left(`the checksum in word ${words.length} does not match; a word is wrong or out of order`)
}

const fromText = (text: unknown): Either.Either<string, string> => {
  if (typeof text !== "string") return Either.left("expected text, plain or Redacted")
  if (text.length > maxPastedLength) return Either.left(`is longer than ${maxPastedLength} characters`)
  if (/[\da-f]{64}/i.test(text)) return Either.left("looks like a private key; read it with Secret")
  return Either.flatMap(wordsOf(tidyPasted(text)), checkWords)
}

/** Checks a BIP-39 phrase, and gives its words with one space between them. No refusal holds any of them. */
export const readPhrase = (phrase: unknown): Either.Either<string, InvalidInput> =>
  Either.mapLeft(fromText(reveal(phrase)), (reason) => new InvalidInput({ field: "phrase", reason }))
