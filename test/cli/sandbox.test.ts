import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { describe, expect, it, onTestFinished } from "vitest"
import { readFlags } from "../../src/cli/sandboxFlags.js"
import { compiled } from "../compiled.js"
import vectors from "../fixtures/signing-vectors.json" with { type: "json" }

const cli = compiled("src/cli/sandbox.ts")

const launch = (...args) => {
  const child = spawn(process.execPath, [cli.path, ...args])
  onTestFinished(() => void child.kill())
  let output = ""
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text))
  const ended = once(child, "close").then(([code]) => ({ code, output }))
  return {
    child,
    ended,
    output: () => output,
    ready: Promise.race([once(child.stdout, "data"), ended]).then(() => output),
  }
}

describe("effect-dango-sandbox", () => {
  it("funds the given keys, names a taken port, and stops on a signal with a connection open", async () => {
    const { secp256k1, eip712 } = vectors.keys
    const funds = ["--fund", secp256k1.key.secp256k1, "--fund", eip712.key.ethereum, "--margin", "12.5"]
    const server = launch("--port", "0", "--json", ...funds)
    const { url, port, accounts } = JSON.parse(await server.ready)
    expect(accounts.map(({ keyHash }) => keyHash)).toEqual([secp256k1.key_hash, eip712.key_hash])
    const state = await fetch(`${url}/perps/user-state?user=${accounts[1].address}`)
    expect((await state.json()).margin).toBe("12.5")

    expect(await launch("--port", `${port}`).ended).toEqual({
      code: 1,
      output: `Cannot listen on 127.0.0.1 port ${port}: the port is taken; choose another, or 0 for any\n`,
    })
    server.child.kill("SIGTERM")
    expect((await server.ended).code).toBe(0)
  })

  it("starts a lagging replica with the accounts that it announces", async () => {
    const { url, accounts } = JSON.parse(await launch("--port", "0", "--json", "--node-fault-rate", "1").ready)
    const state = await fetch(`${url}/perps/user-state?user=${accounts[0].address}`)
    expect(await state.json()).toMatchObject({ margin: "100000" })
  })

  it("prints a throwaway key when it is given none", async () => {
    const server = launch("--port", "0")
    expect(await server.ready).toMatch(/^Listening on http:\/\/127\.0\.0\.1:\d+ .*\n.*\n.*only: [0-9a-f]{64}\n$/)
    server.child.kill("SIGINT")
    expect((await server.ended).code).toBe(0)
  })

  it("serves Hyperliquid, with a market that moves", async () => {
    const { ethereum } = vectors.keys.eip712.key
    const flags = ["--venue", "hyperliquid", "--moving", "--price", "ETH=2500", "--fund", ethereum, "--margin", "12.5"]
    const { url, ...facts } = JSON.parse(await launch("--port", "0", "--json", ...flags).ready)
    expect(facts).toMatchObject({
      network: "testnet",
      wsUrl: `ws://127.0.0.1:${facts.port}/ws`,
      accounts: [{ address: ethereum }],
    })
    const info = async (body) =>
      (
        await fetch(`${url}/info`, {
          method: "POST",
          headers: { "content-type": "application/json" },
          body: JSON.stringify(body),
        })
      ).json()
    expect((await info({ type: "clearinghouseState", user: ethereum })).withdrawable).toBe("12.5")
    const trades = () => info({ type: "recentTrades", coin: "ETH" })
    await expect.poll(trades).not.toEqual([])
    const [trade] = await trades()
    expect(Math.round(trade.px / 100)).toBe(25)
  })

  it.each(["dango", "hyperliquid"])("replays a file on %s, and serves on at its last price", async (venue) => {
    const file = join(mkdtempSync(join(tmpdir(), "replay-")), "day=1.csv")
    onTestFinished(() => rmSync(dirname(file), { recursive: true }))
    writeFileSync(
      file,
      "time,open,high,low,close\n2024-01-01 00:00,700,710,690,705\n2024-01-01 00:01,705,730,700,725\n",
    )
    const server = launch("--venue", venue, "--port", "0", "--json", "--replay", `ETH=${file}`, "--speed", "600")
    const { url } = JSON.parse((await server.ready).split("\n")[0])
    await expect.poll(server.output).toContain("The recording has ended")
    const post = {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: '{"type":"metaAndAssetCtxs"}',
    }
    const price =
      venue === "dango"
        ? (await (await fetch(`${url}/perps/pair-state?pair_id=perp/ethusd`)).json()).index_price
        : (await (await fetch(`${url}/info`, post)).json())[1][1].markPx
    expect(Number(price)).toBe(725)
  })

  it("names a file that it cannot replay, before it listens", async () => {
    const { code, output } = await launch("--port", "0", "--replay", "ETH=missing.csv").ended
    expect([code, output]).toEqual([2, expect.stringMatching(/^Invalid --replay: missing.csv: /)])
  })

  it("prints its help, and does not echo a private key given by mistake", async () => {
    const [help, mistake] = await Promise.all([launch("--help").ended, launch("--fund", vectors.private_key).ended])
    expect(help).toMatchObject({ code: 0, output: expect.stringContaining("--port <number>") })
    expect(mistake).toMatchObject({ code: 2, output: expect.stringContaining("Invalid --fund") })
    expect(mistake.output).not.toContain(vectors.private_key)
  })

  it.each([
    [["--prot", "1"], "Unknown option '--prot'"],
    [["--port"], "argument missing"],
    [["--port", "http"], "Invalid --port"],
    [["--blocks", "0"], "Invalid --blocks"],
    [["--price", "2500"], "Invalid --price"],
    [["--venue", "binance"], "expected dango or hyperliquid"],
    [["--network", "mainnet"], "needs --venue hyperliquid"],
    [["--venue", "hyperliquid", "--chain-id", "x"], "needs --venue dango"],
    [["--volatility", "0.01"], "needs --moving"],
    [["--moving", "--volatility", "0.2"], "Invalid --volatility"],
    [["--speed", "2"], "needs --replay"],
    [["--replay", "a.jsonl", "--speed", "0.0"], "Invalid --speed"],
    [["--replay", "a.jsonl", "--moving"], "cannot go with --moving"],
    [["--fault-rate", "10"], "Invalid --fault-rate"],
  ])("refuses %j", (args, message) => expect(readFlags(args).left.message).toContain(message))

  it.each([vectors.private_key, vectors.mnemonic.words])("prints no secret, wherever it is put: %#", (secret) => {
    for (const args of [[secret], secret.split(" "), [`--${secret}`], ["--host", secret], [`--chain-id=${secret}`]]) {
      expect(readFlags(args).left.message).not.toContain(secret.slice(0, 7))
    }
  })
})
