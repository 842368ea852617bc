export * from "./checks.js"
