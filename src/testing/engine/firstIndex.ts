export * from "./sorted.js"
