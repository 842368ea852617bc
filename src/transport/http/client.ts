export * from "../http.js"
