/** The first half of `npm run build`: the JavaScript. `tsc` then adds the types. */
import { resolve } from "node:path"
import { writeModules } from "./modules.js"

await writeModules(resolve("dist"))
