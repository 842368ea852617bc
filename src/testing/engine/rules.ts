export * from "./matching.js"
