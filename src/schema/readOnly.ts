export * from "./combinators.js"
