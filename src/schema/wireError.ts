export * from "./replyFields.js"
