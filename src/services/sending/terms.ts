export * from "./proof.js"
