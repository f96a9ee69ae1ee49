"""How the page looks. The colours are Okabe and Ito's, which the colour-blind can tell apart."""

BLUE, ORANGE, GREEN, RED, PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
SKY, YELLOW, BLACK, GREY = "#56b4e9", "#f0e442", "#222222", "#b4b4b4"
ANTENNA_COLOURS = BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK, GREY
SCALE = "#cfe3f2", "#8fbfe0", "#f6d365", "#ee8f3a", "#b3261e"  # From good to bad.

STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem;
  margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin: .5rem 0 .2rem }
h2 { font-size: 1.2rem; margin: 2rem 0 .5rem; border-bottom: 1px solid #ddd }
h3 { font-size: 1rem; margin: 1.2rem 0 .2rem }
p { margin: .3rem 0 }
.note, .legend, figcaption { color: #555; font-size: .85rem }
.findings { list-style: none; padding: 0; margin: 0 }
.findings li { border-left: 4px solid #d55e00; background: #fdf6f0; margin: .5rem 0;
  padding: .3rem .8rem }
.findings .good { border-color: #009e73; background: #f0faf6 }
.legend span { display: inline-block; margin-right: 1em }
.legend i { display: inline-block; width: .8em; height: .8em; margin-right: .3em }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; overflow-wrap: normal; margin: .4rem 0 }
th, td { text-align: left; vertical-align: top; padding: .2rem .9rem .2rem 0;
  border-bottom: 1px solid #eee }
td:not(:last-child) { white-space: nowrap }
td:last-child { overflow-wrap: anywhere }
td p { margin: 0 0 .25rem }
.figures td, .figures th { text-align: right; font-variant-numeric: tabular-nums }
.figures td { white-space: nowrap }
.figures td:first-child, .figures th:first-child { text-align: left }
summary { cursor: pointer; color: #0072b2 }
figure { margin: 0 }
.panel { display: grid; grid-template-columns: 3.2rem 1fr; margin-bottom: .4rem }
.panel figcaption, .panel .times { grid-column: 2 }
.panel svg { width: 100%; height: 5rem; background: #f6f6f6; overflow: visible }
.panel.band svg { height: 2rem }
.panel path { vector-effect: non-scaling-stroke }
.levels { display: flex; flex-direction: column; justify-content: space-between; text-align: right;
  padding-right: .4rem; font-size: .75rem; line-height: 1; color: #555; white-space: nowrap }
.times { position: relative; height: 1.2rem; font-size: .75rem; color: #555 }
.times span { position: absolute; transform: translateX(-50%); white-space: nowrap }
.skies, .antennas { display: grid; gap: 0 1rem; grid-template-columns: 1fr 1fr }
.antennas { grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)) }
.skies { max-width: 32rem; text-align: center }
.skies text { font-size: 11px; fill: #555; text-anchor: middle; dominant-baseline: central }
"""
