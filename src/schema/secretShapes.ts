export * from "./input.js"
