export * from "./dangoDocuments.js"
