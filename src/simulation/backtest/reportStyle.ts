/** The style sheet of a backtest's report, for light and dark, and for phones. */
export const style = `
:root { color-scheme: light dark; --page: #f5f6f9; --panel: #fff; --line: #e6e8ef; --text: #171a23; --muted: #646c80;
  --up: #0c9467; --down: #d93d5c; --warn: #c77c02; --accent: #4263eb; --price: #7d869c }
@media (prefers-color-scheme: dark) {
  :root { --page: #0b0d12; --panel: #13161e; --line: #242936; --text: #e8eaf0; --muted: #8d95a8;
    --up: #3ecf9a; --down: #f7708a; --warn: #f3c26b; --accent: #7c9bff; --price: #778098 }
}
* { box-sizing: border-box; margin: 0 }
body { display: grid; grid-template-columns: minmax(0, 1fr); gap: 14px; max-width: 1160px; margin: auto;
  padding: 36px 20px; background: var(--page); color: var(--text); font: 14px/1.4 Inter, system-ui, sans-serif;
  font-variant-numeric: tabular-nums }
h1 { font-size: 26px; letter-spacing: -.02em }
h2 { font-size: 14px; font-weight: 600 }
h1, h2, p, dd { overflow-wrap: anywhere }
p, dt, small, th, .plot span { color: var(--muted); font-weight: 400 }
section, dl > div { padding: 16px 20px; border: 1px solid var(--line); border-radius: 12px; background: var(--panel) }
section header { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 4px 16px; margin-bottom: 16px }
section p, dt, small, th, footer { font-size: 12px }
dl { display: grid; grid-template-columns: repeat(4, minmax(0, 1fr)); gap: 14px; margin-top: 8px }
dd b { display: block; margin: 2px 0; font-size: clamp(16px, 2vw, 23px); font-weight: 600; letter-spacing: -.02em }
.up { color: var(--up) }
.down { color: var(--down) }
.plot { position: relative; height: 220px; margin: 0 calc(var(--labels) * 7px + 10px) 24px 4px }
.price { --ink: var(--price) }
.price .plot { height: 320px }
body:has(.price + .price) .price .plot { height: 220px }
.equity { --ink: var(--accent) }
.drawdown { --ink: var(--down) }
.drawdown .plot { height: 100px }
.plot > *, .plot span { position: absolute }
.plot span { font-size: 11px; white-space: nowrap }
.row { width: 100%; border-top: 1px solid var(--line) }
.row span { left: calc(100% + 10px); top: -8px }
.column { top: 100%; height: 5px; border-left: 1px solid var(--muted) }
.column span { top: 9px; transform: translateX(-50%) }
.column.first span { transform: translateX(-8px) }
svg { width: 100%; height: 100%; overflow: visible }
polyline { fill: none; stroke: var(--ink); stroke-width: 1.3; stroke-linejoin: round; vector-effect: non-scaling-stroke }
polygon { fill: var(--ink); opacity: .12 }
.price polygon { opacity: .05 }
i { display: inline-block; width: 10px; height: 9px; margin: 0 5px 0 14px }
.plot i { margin: 0 -5px }
.sparse .plot i { scale: 1.4 }
i.buy { background: var(--up); clip-path: polygon(50% 0, 100% 100%, 0 100%) }
i.sell { background: var(--down); clip-path: polygon(0 0, 100% 0, 50% 100%) }
.plot i.sell { margin-top: -9px }
i.forced { height: 10px; border-radius: 50%; background: var(--warn) }
.plot i.forced { margin-top: -5px }
.table { max-height: 420px; overflow: auto }
table { width: 100%; border-spacing: 0; font-size: 13px }
th, td { padding: 7px 10px; border-bottom: 1px solid var(--line); text-align: right; white-space: nowrap }
th { position: sticky; top: 0; background: var(--panel) }
.text { text-align: left }
.pair { display: grid; grid-template-columns: minmax(0, 2fr) minmax(0, 3fr); gap: 14px }
.sum td { white-space: normal }
.sum td:last-child { white-space: nowrap }
.sum tr:last-child td { border: 0; font-weight: 600 }
.notice { padding: 10px 16px; border: 1px solid var(--warn); border-radius: 12px; background: var(--panel); color: var(--text) }
@media (max-width: 900px) { .pair { grid-template-columns: minmax(0, 1fr) } }
@media (max-width: 700px) {
  body, dl, .pair { gap: 10px }
  body { padding: 20px 10px }
  h1 { font-size: 21px }
  section, dl > div { padding: 12px }
  dl { grid-template-columns: repeat(2, minmax(0, 1fr)) }
  .plot, .price .plot { height: 190px }
  .column:nth-of-type(even) { display: none }
  th, td { padding: 6px 4px; font-size: 12px }
  .wide, thead { display: none }
  .table { max-height: 560px }
  .table tr { display: flex; flex-wrap: wrap; padding: 6px 0; border-bottom: 1px solid var(--line) }
  .table td { flex: 0 0 auto; min-width: 33.3%; padding: 2px 8px 2px 0; border: 0; text-align: left }
  .table td.text { min-width: 50%; max-width: 100%; white-space: normal; overflow-wrap: anywhere }
  .table td::before { content: attr(data-name); display: block; font-size: 10px; color: var(--muted) }
}
`
