export { firstIndex } from "../engine/firstIndex.js"
