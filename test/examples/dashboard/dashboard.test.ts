import { spawn } from "node:child_process"
import { once } from "node:events"
import { fileURLToPath } from "node:url"
import { BigDecimal, Context, Effect, Exit, Scope } from "effect"
import { Dango, Indexer } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import type { Browser, Page } from "playwright-core"
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished } from "vitest"
import { startDashboard } from "../../../examples/dashboard/server/start.js"
import { candleCount } from "../../../examples/dashboard/shared.js"
import { launchChromium } from "./chromium.js"

const patience = 90_000
const timeout = 300_000
const run = Effect.runPromise
const eventually = (read) => expect.poll(read, { timeout: patience, interval: 100 })

describe.runIf(process.env.BROWSER_TESTS === "1")("the dashboard (needs BROWSER_TESTS=1)", { timeout }, () => {
  describe("in Chromium", () => {
    const scope = Effect.runSync(Scope.make())
    let browser: Browser
    let dashboard: Effect.Effect.Success<ReturnType<typeof startDashboard>>
    let sandbox: Sandbox.Controls
    let hyperliquid: HyperliquidSandbox.Controls
    let venue: (typeof venues)[keyof typeof venues]
    let page: Page
    let errors: Array<string>
    let hosts: Set<string>

    beforeAll(async () => {
      browser = await launchChromium()
      dashboard = await run(Scope.extend(startDashboard(0), scope))
      sandbox = Context.get(dashboard.sandboxes, Sandbox.Sandbox)
      hyperliquid = Context.get(dashboard.sandboxes, HyperliquidSandbox.HyperliquidSandbox)
    }, timeout)

    afterAll(async () => {
      await browser?.close()
      await run(Scope.close(scope, Exit.void))
    }, timeout)

    // Each page has throwaway accounts of its own.
    beforeEach(async () => {
      errors = []
      hosts = new Set()
      page = await browser.newPage({ viewport: { width: 1440, height: 900 } })
      page.setDefaultTimeout(patience)
      page.on("console", (message) => message.type() === "error" && errors.push(message.text()))
      page.on("pageerror", (error) => errors.push(error.message))
      for (const event of ["request", "websocket"]) page.on(event, (each) => hosts.add(new URL(each.url()).hostname))
      await page.goto(dashboard.url)
      venue = venues.Hyperliquid
      await eventually(() => text("equity")).toBe("10,000.00")
    }, timeout)

    afterEach(async () => {
      await page.close()
      expect(errors).toEqual([])
      expect([...hosts].sort()).toEqual(["127.0.0.1", "localhost"])
    }, timeout)

    const text = (id) => page.textContent(`#${id}`)
    const outcome = () => page.locator("#outcome > *").allTextContents()
    const press = (name) => page.getByRole("button", { name }).click()
    const rows = (id) =>
      page.$$eval(`#${id} tr`, (all) => all.map((row) => [...row.cells].map((cell) => cell.textContent)))

    const order = async (side, size, limitPrice?) => {
      await page.getByRole("radio", { name: side }).check()
      await page.getByRole("radio", { name: limitPrice === undefined ? "Market" : "Limit" }).check()
      await page.getByLabel("Size").fill(size)
      if (limitPrice !== undefined) await page.getByLabel("Limit price").fill(limitPrice)
      await press("Place order")
    }

    const plain = (amount) => BigDecimal.format(BigDecimal.unsafeFromString(amount.replaceAll(",", "")))
    const shownFills = async () =>
      (await rows("fills")).reverse().map(([side, size, at]) => [plain(side === "Buy" ? size : `-${size}`), plain(at)])

    // Each sandbox's own record, and a buy behind the page's back.
    const venues = {
      Dango: {
        controls: () => sandbox,
        fills: async (user) =>
          (await run(sandbox.ledger)).perpsEvents
            .filter(({ type, data }) => type === "order_filled" && data.user === user)
            .map(({ data }) => [plain(data.fill_size), plain(data.fill_price)]),
        ran: async (user) => (await run(sandbox.ledger)).transactions.filter(({ sender }) => sender === user),
        buy: (user, size) => {
          const kind = { market: { max_slippage: "0.05" } }
          const msg = { trade: { submit_order: { pair_id: "perp/ethusd", size, kind, reduce_only: false } } }
          return sandbox.executeAs(user, [{ execute: { contract: sandbox.addresses.perps, msg, funds: {} } }])
        },
      },
      Hyperliquid: {
        controls: () => hyperliquid,
        fills: async (user) =>
          (await run(hyperliquid.ledger)).fills
            .filter((fill) => fill.user === user)
            .map(({ side, sz, px }) => [plain(side === "B" ? sz : `-${sz}`), plain(px)]),
        ran: async (user) =>
          (await run(hyperliquid.ledger)).actions.filter((ran) => ran.user === user && ran.action.type !== "noop"),
        buy: (user, s) => {
          const orders = [{ a: 1, b: true, p: "2200", s, r: false, t: { limit: { tif: "Ioc" } } }]
          return hyperliquid.executeAs(user, { type: "order", orders, grouping: "na" })
        },
      },
    }

    const switchTo = async (name) => {
      if (venue === venues[name]) return
      const before = await text("address")
      await page.getByRole("radio", { name }).check()
      venue = venues[name]
      await eventually(() => text("address")).not.toBe(before)
      await eventually(() => text("equity")).not.toBe("–")
    }

    /** The page holds this position, and lists the ledger's fills: all of them, in order, and no more. */
    const expectAccount = async (side, size) => {
      await eventually(async () => (await rows("position"))[0]?.slice(0, 2)).toEqual([side, size])
      const fills = await venue.fills(await text("address"))
      expect(fills).not.toEqual([])
      await eventually(shownFills).toEqual(fills)
    }

    describe.each(Object.keys(venues))("on %s", (name) => {
      beforeEach(() => switchTo(name), timeout)

      it("shows a live market, and says that it is a sandbox", async () => {
        expect(await page.textContent("header")).toContain("Local sandbox")
        await eventually(() => text("connection")).toBe("Connected")
        await eventually(() => page.locator("#chart .body").count()).toBe(candleCount)
        for (const id of ["asks", "bids", "trades"]) {
          await eventually(async () => (await rows(id)).length).toBeGreaterThan(3)
          const before = await rows(id)
          await eventually(() => rows(id)).not.toEqual(before)
        }
        await page.setViewportSize({ width: 360, height: 740 })
        expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360)
      })

      it("places an order and shows its fill, then rests another and cancels it", async () => {
        await order("Buy", "0.25")
        await eventually(outcome).toEqual(["Filled", expect.stringContaining("Buy 0.25 ETH")])
        await expectAccount("Long", "0.25")

        await order("Sell", "1.0001", "2060.5")
        await eventually(() => rows("orders")).toEqual([["Sell", "1.0001", "2,060.5", "Cancel"]])
        await eventually(outcome).toContain("Resting")
        await press("Cancel")
        await eventually(() => rows("orders")).toEqual([])
        await eventually(outcome).toContain("No longer open")
        expect(await venue.ran(await text("address"))).toHaveLength(3)
      })

      it("shows bad input and refusals as typed errors, and trades nothing", async () => {
        for (const [input, title, message] of [
          [["Buy", "<b>1</b>"], "InvalidInput", "<b>1</b>"],
          [["Buy", "-1"], "InvalidInput", "must be above zero"],
          [["Sell", "0.0000001"], "InvalidInput", "off the lot size"],
          [["Buy", "1", ""], "InvalidInput", "Invalid price"],
          [["Buy", "1", "100"], "OrderRejected · PriceBand", "price"],
          [["Buy", "500"], "OrderRejected · InsufficientMargin", "margin"],
        ]) {
          await order(...input)
          await eventually(outcome).toEqual([title, expect.stringContaining(message)])
        }
        expect(await venue.fills(await text("address"))).toEqual([])
      })

      it("survives a dropped socket, and shows each fill of the outage once", async () => {
        const user = await text("address")
        const [controls, buy] = [venue.controls(), (size) => venue.buy(user, size)]
        await order("Buy", "0.01")
        await expectAccount("Long", "0.01")
        // A passing state could fall between two looks, so the page keeps a list.
        const states = await page.$("#connection").then((element) =>
          element.evaluateHandle((status) => {
            const seen = []
            new MutationObserver(() => seen.push(status.textContent)).observe(status, { childList: true })
            return seen
          }),
        )

        // One fill goes into a socket that is dead already, and the page's button breaks that socket.
        await run(Effect.zipRight(controls.stallSockets, buy("0.02")))
        await press("Drop the socket")
        await eventually(() => states.jsonValue()).toEqual(["Reconnecting", "Connected"])
        await expectAccount("Long", "0.03")

        // Another is made while there is no socket at all.
        const [, , during] = await run(Effect.all([controls.dropSockets, buy("0.04"), controls.sockets]))
        expect(during.open).toBe(0)
        await eventually(() => states.jsonValue()).toEqual(["Reconnecting", "Connected", "Reconnecting", "Connected"])

        // Fills come in order, so any repeat would show before this one does.
        await order("Buy", "0.08")
        await expectAccount("Long", "0.15")
      })
    })

    it("keeps each venue's account apart, and finds it as it was left", async () => {
      await order("Buy", "0.2")
      await expectAccount("Long", "0.20")
      await switchTo("Dango")
      expect([await rows("position"), await rows("fills")]).toEqual([[], []])
      await order("Sell", "0.7")
      await expectAccount("Short", "0.70")
      await switchTo("Hyperliquid")
      await expectAccount("Long", "0.20")
      await switchTo("Dango")
      await expectAccount("Short", "0.70")
    })

    it("signs with a passkey, after a prompt that failed", async () => {
      await switchTo("Dango")
      const throwaway = await text("address")
      await order("Buy", "0.1")
      await expectAccount("Long", "0.10")

      const cdp = await page.context().newCDPSession(page)
      await cdp.send("WebAuthn.enable")
      const { authenticatorId } = await cdp.send("WebAuthn.addVirtualAuthenticator", {
        options: { protocol: "ctap2", transport: "internal", hasResidentKey: true, hasUserVerification: true },
      })
      await press("Switch to a passkey")
      await eventually(outcome).toContain("SigningError · Refused")
      expect(await text("address")).toBe(throwaway)

      await cdp.send("WebAuthn.setUserVerified", { authenticatorId, isUserVerified: true })
      await press("Switch to a passkey")
      await eventually(() => text("key")).toBe("Passkey")
      const user = await text("address")
      const signCount = async () =>
        (await cdp.send("WebAuthn.getCredentials", { authenticatorId })).credentials[0].signCount
      const signedBefore = await signCount()
      await order("Sell", "0.3")
      await expectAccount("Short", "0.30")

      const sent = await venue.ran(user)
      expect(sent).toMatchObject([{ success: true, nonce: 0 }])
      expect(await venue.ran(throwaway)).toHaveLength(1)
      expect(await signCount()).toBe(signedBefore + 1)
      const { dango: url } = await (await fetch(`${dashboard.url}/urls`)).json()
      const { items } = await Effect.flatMap(Indexer.Indexer, (all) => all.transactions({ hash: sent[0].hash })).pipe(
        Effect.provide(Dango.layerPublic({ url })),
        Effect.provide(NodeTransport.layer),
        run,
      )
      const clientData = JSON.parse(atob(items[0].credential.standard.signature.passkey.client_data))
      expect(clientData).toMatchObject({ type: "webauthn.get", origin: dashboard.url })
    })
  })

  it("starts with one command, refuses a bad request, and stops on a signal", async () => {
    const script = fileURLToPath(new URL("../../../examples/dashboard/serve.ts", import.meta.url))
    const child = spawn(process.execPath, ["--import", "tsx", script], {
      env: { ...process.env, PORT: "0" },
      stdio: ["ignore", "pipe", "inherit"],
    })
    onTestFinished(() => void child.kill())
    const closed = once(child, "close")
    const [line] = await Promise.race([once(child.stdout, "data"), closed])
    const [url] = String(line).match(/http:\/\/localhost:\d+/)

    expect(await (await fetch(url)).text()).toContain("Local sandbox")
    expect((await fetch(`${url}/dango/accounts`, { method: "POST", body: "{" })).status).toBe(400)
    expect((await fetch(`${url}/nothing`)).status).toBe(404)
    child.kill("SIGINT")
    expect(await closed).toEqual([0, null])
  })
})
