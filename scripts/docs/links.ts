/** Follows a page's links, as a reader of the packed package would, and checks the paths that it names. */
import { existsSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"

const prose = (page: string): string => readFileSync(page, "utf8").replace(/^```.*?^```/gms, "")

const anchorsOf = (page: string): ReadonlyArray<string> =>
  [...prose(page).matchAll(/^#+ (.*)$/gm)].map(([, heading = ""]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  )

const isPacked = (path: string): boolean => {
  const { files }: { files: ReadonlyArray<string> } = JSON.parse(readFileSync("package.json", "utf8"))
  return ["README.md", ...files].some((entry) => path === entry || path.startsWith(`${entry}/`))
}

export const brokenLinks = (page: string): ReadonlyArray<string> =>
  [...prose(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]*))?\)/g)].flatMap(([link, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page
    if (!existsSync(target)) return `${page}: no such file: ${link}`
    if (!isPacked(target)) return `${page}: not in the package: ${link}`
    return anchor === undefined || anchorsOf(target).includes(anchor) ? [] : `${page}: no such heading: ${link}`
  })

/** The source is not packed, so pages name its files in code spans. */
export const missingPaths = (page: string): ReadonlyArray<string> =>
  [...prose(page).matchAll(/`((?:src|test|scripts|bench|examples|\.ci)\/[\w./-]*)`/g)].flatMap(([, path = ""]) =>
    existsSync(path) ? [] : `${page}: no such path: ${path}`,
  )
