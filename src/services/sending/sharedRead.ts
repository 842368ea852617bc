export * from "../../internal/sharedRead.js"
