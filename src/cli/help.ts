/** The texts of `effect-dango --help`, for 80 columns. */

const venueFlag = `  --venue <name>      dango or hyperliquid, when the variables of both are set`

const overview = `Usage: effect-dango <command> [options]

Looks after an account on Hyperliquid or Dango.

Commands:
  check               Say whether this set-up can trade, and what to fix
  status              Show equity, positions, stops, orders and today's profit
  cancel-all          Cancel the open orders
  flatten             Cancel the orders and close the positions
  download <symbol>   Save a market's candles and funding for backtests

Options:
${venueFlag}
  --version           Print the version
  -h, --help          Print this text, or after a command its own

Variables (a key is never a flag):
  HYPERLIQUID_NETWORK (mainnet or testnet), HYPERLIQUID_PRIVATE_KEY,
  HYPERLIQUID_ADDRESS, HYPERLIQUID_VAULT_ADDRESS, HYPERLIQUID_URL

  DANGO_URL, DANGO_PRIVATE_KEY or DANGO_SESSION, DANGO_KEY_SCHEME,
  DANGO_ADDRESS, DANGO_CHAIN_ID, DANGO_API, DANGO_ARCHIVE_URL

Examples:
  effect-dango check
  effect-dango status --watch
  effect-dango flatten --yes
  effect-dango download ETH --interval 1h --since 30d --out eth.jsonl

The exit code is 0 for success, 1 for a failure and 2 for wrong usage.`

const check = `Usage: effect-dango check [options]

Says, line by line, whether this set-up can trade: the venue, the network, the
key, the account, its margin, the request budget, the clock and the socket.
Each failure says what to do. It places nothing.

Options:
${venueFlag}

Examples:
  effect-dango check
  effect-dango check --venue hyperliquid && node bot.js`

const status = `Usage: effect-dango status [options]

Shows equity, today's profit, the positions with their stops, and the open
orders. It needs only an address, and cannot sign.

Options:
  --address <0x...>   Another account than the one in the variables
  --watch             Keep it current, until Ctrl-C
  --json              Print the account as a line of JSON; with --watch, a line
                      for each change
${venueFlag}

Examples:
  effect-dango status --watch
  effect-dango status --json | jq -r .equity`

const exitFlags = `  -y, --yes           Do not ask first. Without a terminal it is needed
  --wait              End only once orders that a stopped bot left on their way
                      must have expired: 20 s on Hyperliquid, 35 s on Dango
${venueFlag}`

const cancelAll = `Usage: effect-dango cancel-all [symbol] [options]

Cancels the open orders of one market or of all, and shows what is left.
Stops and TWAPs go too, and positions stay. Stop the bot first, or it will
quote again.

Options:
  --keep-stops        Leave the stops of open positions, and TWAPs
${exitFlags}

Examples:
  effect-dango cancel-all --keep-stops
  effect-dango cancel-all ETH --yes`

const flatten = `Usage: effect-dango flatten [symbol...] [options]

Cancels the orders and TWAPs and closes the positions of these markets or of
all, and shows what is left. Stop the bot first, or it will trade again.

Options:
  --max-slippage <n>  The furthest from the mark price that it may trade, as a
                      fraction (default 0.05)
${exitFlags}

Examples:
  effect-dango flatten
  effect-dango flatten ETH BTC --max-slippage 0.02 --yes`

const download = `Usage: effect-dango download <symbol> [options]

Saves a market's closed candles and funding rates as a recording. Run again, it
adds only what is new. It needs no key and no address.

Options:
  --interval <length> 1m, 5m, 1h, 1d and so on (default: the file's, or 1h)
  --since <time>      Where a new file starts: 2026-10-01, or an age such as 30d
                      (default: the last 5000 candles)
  --out <file>        Default: such as ETH-1h.jsonl
${venueFlag}

Examples:
  effect-dango download ETH --interval 1m --since 3d --out eth.jsonl
  effect-dango download ETH --out eth.jsonl`

export const help = { overview, check, status, "cancel-all": cancelAll, flatten, download }
