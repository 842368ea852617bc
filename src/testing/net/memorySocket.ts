export * from "./inProcess.js"
