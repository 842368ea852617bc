/** The journal's entries that this client has a hand in, until they are settled. */
import * as Effect from "effect/Effect"
import type { StoreError } from "../../errors/request.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { RecentMap } from "../../internal/recentMap.js"
import type { Hash } from "../../schema/Scalar.js"
import type { Attempt, Entry, Owner } from "../../trading/journal/entry.js"
import type { Service } from "../../trading/journal/service.js"
import { settleQuietly } from "../../trading/sending/keys.js"
import type { Account } from "./account.js"
import { fromEntry, toSettlement } from "./entries.js"
import { standingOf } from "./terms.js"
import type { Signed } from "./tracked.js"

interface Open {
  readonly attempt: Attempt
  readonly tracked: Signed
  readonly since: number
}

export interface OpenKeys {
  readonly journal: Service
  readonly owner: Owner
  readonly add: (attempt: Attempt, tracked: Signed) => Effect.Effect<void>
  readonly drop: (tracked: Signed) => void
  /** An entry's transaction, with all that this client knows of it. */
  readonly restore: (entry: Entry) => Effect.Effect<Signed, StoreError>
  readonly find: (txHash: Hash) => Signed | undefined
  /** The key's transaction, if it has run or may still. */
  readonly outUnder: (key: string) => Signed | undefined
  /** Writes down what has been proved of a transaction, if anything. */
  readonly noteFate: (tracked: Signed) => Effect.Effect<void>
  /** Those that can no longer run and that nobody seems to wait for. It gives some only now and then. */
  readonly neglected: Effect.Effect<ReadonlyArray<Signed>>
}

const neglectedAfterMillis = 60_000
const mostNeglected = 5_000
const rememberedRuns = 5_000

export const makeOpenKeys = ({ signer, window }: Account, journal: Service): OpenKeys => {
  const byHash = new Map<Hash, Open>()
  const byKey = new Map<string, Signed>()
  // For the `waitForTx` that follows a repeat, which then knows the block.
  const ran = new RecentMap<Hash, Signed>(rememberedRuns)
  let lookedAt = Number.NEGATIVE_INFINITY

  const add: OpenKeys["add"] = (attempt, tracked) =>
    Effect.map(monotonicMillis, (since) => {
      byHash.set(tracked.txHash, { attempt, tracked, since })
      byKey.set(attempt.key, tracked)
    })

  const drop = ({ txHash }: Signed): void => {
    const key = byHash.get(txHash)?.attempt.key
    if (key !== undefined && byKey.get(key)?.txHash === txHash) byKey.delete(key)
    byHash.delete(txHash)
  }

  const isOver = ({ terms, fate, signedAt }: Signed): boolean => {
    const chain = window.lastRead()?.chain
    if (fate !== undefined || terms === undefined || chain === undefined) return fate !== undefined
    return signedAt === undefined ? chain.blockMillis >= terms.endMillis : standingOf(terms, chain) !== "open"
  }

  return {
    journal,
    owner: { venue: `dango:${signer.chainId}`, account: signer.address },
    add,
    drop,
    restore: (entry) =>
      Effect.flatMap(fromEntry(entry), (tracked) => {
        const known = byHash.get(tracked.txHash)?.tracked
        if (entry.status === "open") return known ? Effect.succeed(known) : Effect.as(add(entry, tracked), tracked)
        drop(tracked)
        ran.set(tracked.txHash, tracked)
        return Effect.succeed(tracked)
      }),
    find: (txHash) => byHash.get(txHash)?.tracked ?? ran.get(txHash),
    outUnder: (key) => {
      const tracked = byKey.get(key)
      return tracked?.history === "out" && tracked.fate?.status !== "notRun" ? tracked : undefined
    },
    noteFate: (tracked) =>
      Effect.suspend(() => {
        const attempt = byHash.get(tracked.txHash)?.attempt
        if (attempt === undefined || tracked.fate === undefined) return Effect.void
        drop(tracked)
        return settleQuietly(journal, attempt, toSettlement(tracked.fate))
      }),
    neglected: Effect.map(monotonicMillis, (now) => {
      const isCrowded = byHash.size >= mostNeglected
      if (!isCrowded && now - lookedAt < neglectedAfterMillis) return []
      lookedAt = now
      return [...byHash.values()]
        .filter(({ tracked, since }) => (isCrowded || now - since >= neglectedAfterMillis) && isOver(tracked))
        .map(({ tracked }) => tracked)
    }),
  }
}
