/** The first half of `npm run build`: the JavaScript. `tsc` then adds the types. */
import { resolve } from "node:path"
import { joinCore, writeModules } from "./modules.js"

const dist = resolve("dist")
await writeModules(dist)
await joinCore(dist)
