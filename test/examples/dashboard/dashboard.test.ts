import { spawn } from "node:child_process"
import { once } from "node:events"
import { BigDecimal, Context, Effect, Exit, Scope } from "effect"
import { Dango, Decimal, Indexer } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import type { Browser, Page } from "playwright-core"
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished } from "vitest"
import { startDashboard } from "../../../examples/dashboard/server/start.js"
import { candleCount } from "../../../examples/dashboard/shared.js"
import { compiled } from "../../compiled.js"
import { launchChromium } from "./chromium.js"

const patience = 90_000
const run = Effect.runPromise
const eventually = (read) => expect.poll(read, { timeout: patience, interval: 100 })

describe.runIf(process.env.BROWSER_TESTS === "1")("the dashboard (needs BROWSER_TESTS=1)", () => {
  describe("in Chromium", () => {
    const scope = Effect.runSync(Scope.make())
    let browser: Browser
    let dashboard: Effect.Effect.Success<ReturnType<typeof startDashboard>>
    let sandbox: Sandbox.Controls
    let hyperliquid: HyperliquidSandbox.Controls
    let venue: (typeof venues)[keyof typeof venues]
    let urls: Record<string, string>
    let page: Page
    let errors: Array<string>
    let hosts: Set<string>

    beforeAll(async () => {
      browser = await launchChromium()
      dashboard = await run(Scope.extend(startDashboard(0), scope))
      urls = await (await fetch(`${dashboard.url}/urls`)).json()
      sandbox = Context.get(dashboard.sandboxes, Sandbox.Sandbox)
      hyperliquid = Context.get(dashboard.sandboxes, HyperliquidSandbox.HyperliquidSandbox)
    })

    afterAll(async () => {
      await browser?.close()
      await run(Scope.close(scope, Exit.void))
    })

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
      await isLive()
    })

    afterEach(async () => {
      await page.close()
      expect(errors).toEqual([])
      expect([...hosts].sort()).toEqual(["127.0.0.1", "localhost"])
    })

    const text = (id) => page.textContent(`#${id}`)
    const noticeOf = (id) => page.locator(`#${id} > :not(small)`).allTextContents()
    const outcome = () => noticeOf(`notice-${venue.id}`)
    const states = async () => [
      ...new Set(await page.$$eval("[data-state]", (panels) => panels.map(({ dataset }) => dataset.state))),
    ]
    const isLive = () => eventually(states).toEqual(["live"])
    const press = (name) => page.getByRole("button", { name }).click()
    const rows = (id) =>
      page.$$eval(`#${id} tr`, (all) => all.map((row) => [...row.cells].map((cell) => cell.textContent)))

    const fillIn = async (side, size, limitPrice?) => {
      await page.getByRole("radio", { name: side }).check()
      await page.getByRole("radio", { name: limitPrice === undefined ? "Market" : "Limit" }).check()
      await page.getByLabel("Size").fill(size)
      if (limitPrice !== undefined) await page.getByLabel("Limit price").fill(limitPrice)
    }
    const order = async (...fields: Parameters<typeof fillIn>) => {
      await fillIn(...fields)
      await press("Place order")
    }

    const plain = (amount) => BigDecimal.format(BigDecimal.unsafeFromString(amount.replaceAll(",", "")))
    const shownFills = async () =>
      (await rows("fills")).reverse().map(([side, size, at]) => [plain(side === "Buy" ? size : `-${size}`), plain(at)])

    // Each sandbox's own record, and a buy behind the page's back.
    const venues = {
      Dango: {
        id: "dango",
        controls: () => sandbox,
        tradeTo: Sandbox.tradeTo,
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
        id: "hyperliquid",
        controls: () => hyperliquid,
        tradeTo: HyperliquidSandbox.tradeTo,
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

    const choose = async (name) => {
      await page.getByRole("radio", { name }).check()
      venue = venues[name]
    }
    const switchTo = async (name) => {
      await choose(name)
      await isLive()
    }
    const reload = async () => {
      await page.reload()
      await isLive()
    }

    /** Has the browser hold each request to a sandbox, until the function that it gives is called. */
    const holdRequests = async ({ id }) => {
      let release = () => {}
      const released = new Promise<void>((resolve) => (release = resolve))
      await page.route(`${urls[id]}/**`, (route) => released.then(() => route.continue()))
      return release
    }

    /** The page holds this position, and lists the ledger's fills: all of them, in order, and no more. */
    const expectAccount = async (side, size) => {
      await eventually(async () => (await rows("position"))[0]?.slice(0, 2)).toEqual([side, size])
      const fills = await venue.fills(await text("address"))
      expect(fills).not.toEqual([])
      await eventually(shownFills).toEqual(fills)
    }

    describe.each(Object.keys(venues))("on %s", (name) => {
      const other = name === "Dango" ? "Hyperliquid" : "Dango"
      beforeEach(() => switchTo(name))

      it("shows a live market, and says that it is a sandbox", async () => {
        expect(await page.textContent("header")).toContain("Local sandbox")
        await eventually(() => text("connection")).toBe("Connected")
        expect(await text("equity")).toBe("10,000.00")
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

      it("finds the same account and venue after a reload, and funds it once", async () => {
        await order("Buy", "0.25")
        await expectAccount("Long", "0.25")
        await order("Buy", "1", "1900")
        await eventually(outcome).toContain("Resting")
        const user = await text("address")

        await reload()
        expect(await page.getByRole("radio", { name }).isChecked()).toBe(true)
        expect(await text("address")).toBe(user)
        expect(await text("equity")).toMatch(/^(9,9|10,0)\d\d\.\d\d$/)
        await expectAccount("Long", "0.25")
        expect(await rows("orders")).toEqual([["Buy", "1.00", "1,900.0", "Cancel"]])
        await press("Cancel")
        await eventually(() => rows("orders")).toEqual([])
      })

      it("shows an error and no data while its requests fail, and recovers by itself", async () => {
        await order("Buy", "0.25")
        await expectAccount("Long", "0.25")
        await switchTo(other)
        const failing = `${urls[venues[name].id]}/**`
        await page.route(failing, (route) =>
          route.fulfill({ status: 503, headers: { "access-control-allow-origin": "*" } }),
        )
        const expectFailure = async () => {
          await choose(name)
          await eventually(() => noticeOf("problem")).toEqual([
            `${name} is unavailable`,
            expect.stringContaining("503"),
          ])
          expect(await text("connection")).toBe("Unavailable")
          await eventually(() => text("market-panel")).toContain("Unavailable")
          expect([await text("last"), await rows("fills")]).toEqual(["–", []])
        }

        // Once on a connection that was made before the failure, and once on none.
        await expectFailure()
        await switchTo(other)
        await reload()
        await expectFailure()
        await switchTo(other)
        expect(await noticeOf("problem")).toEqual([])
        await order("Sell", "0.1")
        await expectAccount("Short", "0.10")

        await expectFailure()
        await page.unroute(failing)
        await isLive()
        await eventually(() => text("connection")).toBe("Connected")
        expect(await noticeOf("problem")).toEqual([])
        await order("Buy", "0.5")
        await expectAccount("Long", "0.75")
        errors = errors.filter((error) => !error.includes("503"))
      })

      it("takes a double click for one press, however soon the venue answers", async () => {
        const button = (label) => page.getByRole("button", { name: label }).first()
        /** The second click waits until the first has had its effect, and the button is on again. */
        const slowDoubleClick = async (label, settled) => {
          await button(label).click()
          await settled()
          await button(label).hover()
          await eventually(() => button(label).isEnabled()).toBe(true)
          await page.mouse.down({ clickCount: 2 })
          await page.mouse.up({ clickCount: 2 })
        }
        const doubleTap = async (label) => {
          await eventually(() => button(label).isEnabled()).toBe(true)
          await button(label).evaluate((element: HTMLElement) => [element.click(), element.click()])
        }
        const resting = (count) => eventually(async () => (await rows("orders")).length).toBe(count)

        await fillIn("Buy", "0.1", "1900")
        await button("Place order").dblclick()
        await resting(1)
        await slowDoubleClick("Place order", () => resting(2))
        await doubleTap("Place order")
        await resting(3)
        // A key that is held down repeats.
        await eventually(() => button("Place order").isEnabled()).toBe(true)
        await page.getByLabel("Size").focus()
        await page.keyboard.down("Enter")
        await resting(4)
        await eventually(() => button("Place order").isEnabled()).toBe(true)
        await page.keyboard.down("Enter")
        await page.keyboard.up("Enter")

        await button("Cancel").dblclick()
        await resting(3)
        await slowDoubleClick("Cancel", () => resting(2))
        await doubleTap("Cancel")
        await resting(1)

        // A press that had slipped through would have run before this order has.
        await order("Buy", "0.01")
        await expectAccount("Long", "0.01")
        expect(await rows("orders")).toHaveLength(1)
        expect(await venue.ran(await text("address"))).toHaveLength(4 + 3 + 1)
      })

      it("says how much of an order filled, and follows a resting one to its end", async () => {
        const user = await text("address")
        await run(venue.controls().fund(user, { margin: "1000000" }))
        await order("Buy", "400")
        await eventually(outcome).toContain("Partly filled")
        const [, filled, rest] = (await outcome())[1].match(
          /^Buy 400.00 ETH\. (\S+) filled .* other (\S+) was cancelled/,
        )
        expect(Decimal.format(Decimal.sum(filled, rest))).toBe("400")
        await expectAccount("Long", filled)

        // Above the maker's quotes, so that only the buyer below reaches it.
        await order("Sell", "2", "2040")
        await eventually(outcome).toEqual(["Resting", "Sell 2.00 ETH at 2,040.0."])
        await run(Effect.provide(venue.tradeTo("ETH", "2041"), dashboard.sandboxes))
        await eventually(outcome).toEqual(["Filled", "Sell 2.00 ETH at 2,040.0."])
      })

      it("loads from blank, and gives the result of an order that was left on its way", async () => {
        const [release, releaseOther] = [await holdRequests(venue), await holdRequests(venues[other])]
        await order("Buy", "0.25")
        await eventually(outcome).toContain("Sending")
        const address = await text("address")
        // In one task, so that nothing of the other venue can have come.
        const shown = await page.getByRole("radio", { name: other }).evaluate((radio: HTMLElement) => {
          radio.click()
          return [...document.querySelectorAll("#book-panel, #position-panel")].map((panel) => panel.textContent)
        })
        for (const panel of shown) expect(panel).toMatch(/^\D*Loading…\D*$/)

        release()
        releaseOther()
        await eventually(outcome).toEqual(["Filled", expect.stringContaining("Buy 0.25 ETH")])
        expect(await page.textContent(`#notice-${venue.id} small`)).toBe(name)
        await isLive()
        expect(await rows("position")).toEqual([])
        await switchTo(name)
        expect(await text("address")).toBe(address)
        await expectAccount("Long", "0.25")
      })

      it("answers bad input and refusals in a sentence, and trades nothing", async () => {
        for (const [input, message] of [
          [["Buy", "<b>1</b>"], "The size “<b>1</b>” is not a plain number."],
          [["Buy", "0,5"], "The size “0,5” has a comma."],
          [["Sell", "0.0000001"], "The size 0.0000001 is off the lot size"],
          [["Buy", "1", ""], "The price is missing."],
          [["Buy", "1", "1,900.0"], "The price “1,900.0” has a comma."],
          [["Buy", "1", "100"], "too far from the market's price"],
          [["Buy", "500"], "too little margin"],
        ]) {
          await order(...input)
          await eventually(outcome).toEqual(["Not placed", expect.stringContaining(message)])
        }
        expect(await venue.fills(await text("address"))).toEqual([])
      })

      it("survives a dropped socket, and shows each fill of the outage once", async () => {
        const user = await text("address")
        const [controls, buy] = [venue.controls(), (size) => venue.buy(user, size)]
        await order("Buy", "0.01")
        await expectAccount("Long", "0.01")
        // A passing state could fall between two looks, so the page keeps a list.
        const seen = await page.$("#connection").then((element) =>
          element.evaluateHandle((status) => {
            const seen = []
            new MutationObserver(() => seen.push(status.textContent)).observe(status, { childList: true })
            return seen
          }),
        )

        // One fill goes into a socket that is dead already, and the page's button breaks that socket.
        await run(Effect.zipRight(controls.stallSockets, buy("0.02")))
        await press("Drop the socket")
        await eventually(() => seen.jsonValue()).toEqual(["Reconnecting", "Connected"])
        await expectAccount("Long", "0.03")

        // Another is made while there is no socket at all.
        const [, , during] = await run(Effect.all([controls.dropSockets, buy("0.04"), controls.sockets]))
        expect(during.open).toBe(0)
        await eventually(() => seen.jsonValue()).toEqual(["Reconnecting", "Connected", "Reconnecting", "Connected"])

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

    it("switches the same account to a passkey and back, after a prompt that failed", async () => {
      await switchTo("Dango")
      const user = await text("address")
      await order("Buy", "0.1")
      await expectAccount("Long", "0.10")

      const cdp = await page.context().newCDPSession(page)
      await cdp.send("WebAuthn.enable")
      const { authenticatorId } = await cdp.send("WebAuthn.addVirtualAuthenticator", {
        options: { protocol: "ctap2", transport: "internal", hasResidentKey: true, hasUserVerification: true },
      })
      await press("Switch to a passkey")
      await eventually(outcome).toContain("Key not switched")
      expect(await text("key")).toBe("Throwaway key")

      await cdp.send("WebAuthn.setUserVerified", { authenticatorId, isUserVerified: true })
      await press("Switch to a passkey")
      await eventually(() => text("key")).toBe("Passkey")
      await expectAccount("Long", "0.10")
      await reload()
      expect([await text("key"), await text("address")]).toEqual(["Passkey", user])
      const signCount = async () =>
        (await cdp.send("WebAuthn.getCredentials", { authenticatorId })).credentials[0].signCount
      const signedBefore = await signCount()
      await order("Sell", "0.3")
      await expectAccount("Short", "0.20")

      const sent = await venue.ran(user)
      expect(sent).toMatchObject([0, 1, 2].map((nonce) => ({ success: true, nonce })))
      expect(await signCount()).toBe(signedBefore + 1)
      const { items } = await Effect.flatMap(Indexer.Indexer, (all) => all.transactions({ hash: sent[2].hash })).pipe(
        Effect.provide(Dango.layerPublic({ url: urls.dango })),
        Effect.provide(NodeTransport.layer),
        run,
      )
      const clientData = JSON.parse(atob(items[0].credential.standard.signature.passkey.client_data))
      expect(clientData).toMatchObject({ type: "webauthn.get", origin: dashboard.url })

      await press("Switch to the throwaway key")
      await eventually(() => text("key")).toBe("Throwaway key")
      await order("Sell", "0.1")
      await expectAccount("Short", "0.30")
      expect([await text("address"), await signCount()]).toEqual([user, signedBefore + 1])
    })

    it("opens version 1 of what it saves, and replaces what it cannot read only when told to", async () => {
      const save = (saved) =>
        page.evaluate((json) => localStorage.setItem("effect-dango-sandbox", json), JSON.stringify(saved))
      const saved = { version: 1, sandboxKey: "1".padStart(64, "0"), venue: "hyperliquid", signsWithPasskey: false }
      await save(saved)
      await reload()
      expect(await text("address")).toBe("0x7e5f4552091a69125d5dfcb7b8c2659029395bdf")

      await save({ ...saved, version: 2 })
      await page.reload()
      await eventually(() => noticeOf("problem")).toEqual(["No account", expect.stringContaining("newer version")])
      expect(await page.evaluate(() => localStorage.getItem("effect-dango-sandbox"))).toContain('"version":2')
      await Promise.all([page.waitForEvent("load"), press("Start over")])
      await isLive()
      expect(await text("equity")).toBe("10,000.00")
    })
  })

  const script = compiled("examples/dashboard/serve.ts")

  it("starts with one command, refuses a bad request, and stops on a signal", async () => {
    const child = spawn(process.execPath, [script.path], {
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
