/** Effect cannot tell a fiber that waits for a Promise from one that waits for the next candle. Node's hooks can. */
import { createHook } from "node:async_hooks"

export interface OutsideWork {
  /** Runs code, and notes the Promises, timers and file operations that it starts. */
  readonly during: (run: () => void) => void
  readonly isPending: () => boolean
  readonly forget: () => void
  readonly close: () => void
}

// These end by themselves. A socket or an interval, such as `Effect.never`'s, may last for ever.
const endsByItself = (type: string, resource: object): boolean =>
  type === "Timeout"
    ? !Reflect.get(resource, "_repeat")
    : ["PROMISE", "Immediate", "TickObject", "Microtask", "FSREQCALLBACK"].includes(type)

export const watchOutsideWork = (onDone: () => void): OutsideWork => {
  const pending = new Set<number>()
  let isWatching = false
  const done = (id: number): void => {
    if (pending.delete(id) && pending.size === 0) onDone()
  }
  const hook = createHook({
    init: (id, type, cause, resource) => {
      // Reading a file is a chain of operations.
      const isOurs = isWatching || (type === "FSREQCALLBACK" && pending.has(cause))
      if (isOurs && endsByItself(type, resource)) pending.add(id)
    },
    promiseResolve: done,
    after: done,
    destroy: done,
  }).enable()
  return {
    during: (run) => {
      isWatching = true
      try {
        run()
      } finally {
        isWatching = false
      }
    },
    isPending: () => pending.size > 0,
    forget: () => pending.clear(),
    close: () => void hook.disable(),
  }
}
