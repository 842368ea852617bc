import { parseArgs } from "node:util"

const groupNames = [
  "sign",
  "hyperliquid",
  "trades",
  "books",
  "reads",
  "requests",
  "scaling",
  "backtest",
  "journal",
  "quotes",
  "requotes",
  "exits",
  "command",
  "memory",
  "imports",
  "size",
] as const

export type GroupName = (typeof groupNames)[number]

interface Flags {
  readonly groups: ReadonlyArray<GroupName>
  /** Multiplies the number of rounds. */
  readonly rounds: number
  /** Whether to count the client's processor time in place of the time that passes, as on a busy machine. */
  readonly cpu: boolean
  /** Where to write a CPU profile of the client's process. */
  readonly profile: string | undefined
}

const refuse = (problem: string): never => {
  console.error(
    `${problem}\nUsage: npm run bench -- [--rows ${groupNames}] [--rounds FACTOR] [--cpu] [--profile DIRECTORY]`,
  )
  process.exit(2)
}

const parse = (): { rows?: string; rounds?: string; cpu?: boolean; profile?: string } => {
  try {
    return parseArgs({
      options: {
        rows: { type: "string" },
        rounds: { type: "string" },
        cpu: { type: "boolean" },
        profile: { type: "string" },
      },
    }).values
  } catch (error) {
    return refuse(error instanceof Error ? error.message : String(error))
  }
}

export const readFlags = (): Flags => {
  const { rows, rounds = "1", cpu = false, profile } = parse()
  const groups = rows
    ?.split(",")
    .map((row) => groupNames.find((name) => name === row) ?? refuse(`There is no row named "${row}".`))
  if (!(Number(rounds) > 0 && Number(rounds) <= 100)) refuse("--rounds must be above 0 and at most 100.")
  return { groups: groups ?? groupNames, rounds: Number(rounds), cpu, profile }
}
