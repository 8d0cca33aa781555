// Colours and the parts that all plots share. The colours are Okabe and Ito's, and each line has its own dashes too.

const COLOUR = {
  blue: "#0072B2", red: "#D55E00", green: "#009E73", orange: "#E69F00", purple: "#CC79A7", sky: "#56B4E9",
  ink: "#1c2430", limit: "#7b8594",
};
const LINE = {
  true: { color: COLOUR.blue, width: 2.2 },
  received: { color: COLOUR.red, width: 2, dash: "dot" },
  reference: { color: COLOUR.ink, width: 1.2, dash: "6px,4px", shape: "hv" },
  setpoint: { color: "rgba(230,159,0,0.6)", width: 5, shape: "hv" },
  sent: { color: COLOUR.green, width: 1.6, dash: "6px,4px" },
  limit: { color: COLOUR.limit, width: 2.5 },
  covered: { color: COLOUR.limit, width: 1, dash: "2px,3px" },
};
const OF_A_KIND = [
  [COLOUR.blue, "solid"], [COLOUR.orange, "8px,4px"], [COLOUR.green, "dashdot"], [COLOUR.purple, "dot"], [COLOUR.sky, "solid"], [COLOUR.red, "longdash"],
];
const LEGEND_ON_TOP = { orientation: "h", x: 0, y: 1, yanchor: "bottom", bgcolor: "rgba(0,0,0,0)" };
const BAND = { fill: "toself", fillcolor: "rgba(86,180,233,0.45)", line: { color: "rgba(86,180,233,0.45)", width: 7 } };
const BROKEN = { mode: "markers", marker: { symbol: "x-thin", size: 7, line: { color: COLOUR.ink, width: 1.5 } } };
const FONT = "system-ui, sans-serif", TITLE_SIZE = 13, MOST_LINES = 4;
// Not `responsive`: on a resize Plotly would drop the height that we gave. `onNewWidth` redraws instead.
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false, showAxisDragHandles: false };

// For one of several lines of a kind, such as the runs of a comparison.
function nthLine(index) {
  const [color, dash] = OF_A_KIND[index % OF_A_KIND.length];
  return { color, dash, width: 2 };
}

// Plotly reads tags in its texts, and MathJax between dollars.
const literal = (text) => String(text).replace(/[&<>$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: `${TITLE_SIZE}px ${FONT}` });

// An axis title, broken into lines of at most `room` pixels: between words if it can be, and cut off if it must.
function axisTitle(text, room) {
  const lines = [];
  let rest = [...String(text).trim().slice(0, 1000)];
  while (rest.length && lines.length < MOST_LINES) {
    let fit = 1;
    while (fit < rest.length && ruler.measureText(rest.slice(0, fit + 1).join("")).width <= room - TITLE_SIZE) fit++;
    const space = fit < rest.length ? rest.lastIndexOf(" ", fit) : -1, end = space > 0 ? space : fit;
    lines.push(rest.slice(0, end).join(""));
    rest = rest.slice(space > 0 ? end + 1 : end);
  }
  return { text: lines.map(literal).join("<br>") + (rest.length ? "…" : ""), standoff: 6, font: { size: TITLE_SIZE } };
}

// Time is drawn in steps. With the length of a step, the ticks are at round numbers of seconds.
function timeAxis([from, to], seconds, more) {
  if (!seconds) return axis({ title: axisTitle("Step", 200), range: [from, to], tickmode: "auto", ...more });
  const rough = ((to - from) * seconds) / 8, power = 10 ** Math.floor(Math.log10(rough));
  const gap = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), ticks = [];
  for (let i = Math.ceil((from * seconds) / gap); i * gap <= to * seconds; i++) ticks.push(i * gap);
  return axis({
    title: axisTitle("Time (s)", 200), range: [from, to], tickmode: "array",
    tickvals: ticks.map((time) => time / seconds), ticktext: ticks.map(brief), ...more,
  });
}

function axis(more) {
  return { gridcolor: "#edf0f4", zeroline: false, automargin: true, ...more };
}

// Dragging is dragging.js's. The constant `uirevision` keeps a line hidden once it is clicked in the legend.
function baseLayout(more) {
  return {
    font: { family: FONT, size: 12, color: COLOUR.ink }, margin: { l: 50, r: 10, t: 6, b: 40 },
    hovermode: "closest", dragmode: false, uirevision: "kept", ...more,
  };
}

function series(name, points, more) {
  return { type: "scatter", mode: "lines", name, legendgroup: name, hoverinfo: "x+y+name", ...points, ...more };
}

// A series over time, which names the step under the pointer whatever the ticks say.
function overTime(name, points, more) {
  return series(name, points, { customdata: points.x, hovertemplate: "step %{customdata}: %{y}", ...more });
}

// The limits, and as much of the true values as keeps them readable. A forgery may run off the scale.
function scaleFor(limits, values) {
  if (!limits) return undefined;
  let [low, high] = limits;
  const span = high - low;
  for (const value of values) {
    if (value === null) continue;
    low = Math.max(Math.min(low, value), limits[0] - 2 * span);
    high = Math.min(Math.max(high, value), limits[1] + 2 * span);
  }
  return [low - 0.12 * span, high + 0.12 * span];
}

function limitLines(limits, [from, to]) {
  const points = limits ? { x: [from, to, null, from, to], y: [limits[0], limits[0], null, limits[1], limits[1]] } : {};
  return series("limit", points, { line: LINE.limit, hoverinfo: "skip" });
}
