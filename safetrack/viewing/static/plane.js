// The plane: the design's sets, the path so far, and where everything is at the current step.
// Its axes are two states. With only one, they are the first input and that state.

const MOST_POINTS = 4000;
const GRAIN = 500; // a path has at most so many points across the limits

const points = (list) => ({ x: list.map((point) => point?.[0] ?? null), y: list.map((point) => point?.[1] ?? null) });
const corners = ([left, right], [bottom, top]) => [[left, bottom], [right, bottom], [right, top], [left, top]];
const marks = (name, list, marker, more) => series(name, points(list), { mode: "markers", marker, ...more });

function polygons(name, list, more) {
  return series(name, points(list.flatMap((polygon) => [...polygon, polygon[0], null])), { hoverinfo: "skip", ...more });
}

// Each axis has a title, limits, and the column that gives it for "x", "y", "r" and so on.
function planeAxes({ station, pair }) {
  const ofState = (i) => ({ title: station.states[i], limits: station.stateLimits?.[i], column: (name) => `${name}${i}` });
  if (station.states.length > 1) return pair.map(ofState);
  return [{ title: station.inputs[0], limits: station.inputLimits?.[0], column: () => "u0" }, ofState(0)];
}

// The path up to now where `holds(k)`, without the points that are too close to their neighbour to see.
function pathOf(view, axes, name, holds = () => true) {
  const { steps } = view.station, [xs, ys] = axes.map((each) => steps.columns[each.column(name)]);
  const ranges = view.choice.planeZoom ?? axes.map((each) => each.limits ?? [0, 0]);
  const grain = ranges.map(([low, high]) => (high - low) / GRAIN), kept = [];
  for (let k = 0; k <= view.step && k < steps.count; k++) {
    const tail = kept.at(-1);
    if (!holds(k) || Number.isNaN(xs[k] + ys[k])) {
      if (tail) kept.push(null);
    } else if (!tail || k === view.step || Math.abs(xs[k] - tail[0]) > grain[0] || Math.abs(ys[k] - tail[1]) > grain[1]) {
      kept.push([xs[k], ys[k]]);
    }
  }
  const stride = Math.ceil(kept.length / MOST_POINTS);
  return kept.filter((point, index) => point === null || index % stride === 0 || kept[index - 1] === null);
}

function nearestRegion({ station, step }) {
  const apart = (value, i) => (value - station.steps.at(`x${i}`, step)) / (station.stateLimits[i][1] - station.stateLimits[i][0]);
  const distances = station.equilibria.map((centre) => Math.hypot(...centre.map(apart)));
  return Math.max(0, distances.indexOf(Math.min(...distances)));
}

// A level is an outline, or a number by which to scale the safe set about the region's centre.
function levelsOf({ centre, levels }, safe) {
  const scaled = (factor) => safe.map((point) => point.map((value, i) => centre[i] + factor * (value - centre[i])));
  return levels.map((each) => (Array.isArray(each) ? each : scaled(each)));
}

const SAFE_SET = { fill: "toself", fillcolor: "rgba(0,158,115,0.09)", line: { width: 0, color: COLOUR.green } };

// The sets come with the lower state first.
function setsOfTwo(view, sets) {
  const { station, step, pair } = view, isEmergency = station.word("plant_mode", step) === "emergency";
  const placed = (point) => (pair[0] > pair[1] ? point.toReversed() : point);
  const outlines = (name, list, more) => polygons(name, list.map((polygon) => polygon.map(placed)), more);
  const outer = [outlines("safe set", [sets.safe], SAFE_SET), outlines("limits", [sets.limits], { line: LINE.limit })];
  // With a set-point to fall back on, the regions matter only until the first has arrived.
  if (!isEmergency && (station.guard !== "verifier" || station.knowsSetPoint)) return outer;
  const { regions } = sets, own = regions[station.steps.at("emergency_region", step)] ?? regions[nearestRegion(view)];
  return [
    ...outer,
    outlines("levels of this cell", levelsOf(own, sets.safe).slice(1), { line: { color: `rgba(204,121,167,${isEmergency ? 0.9 : 0.45})`, width: 1 } }),
    outlines("cells", regions.map((each) => each.cell).filter(Boolean), { line: { color: COLOUR.green, width: 1 } }),
    outlines("terminal sets", regions.map((each) => levelsOf(each, sets.safe)[0]), {
      fill: "toself", fillcolor: "rgba(204,121,167,0.12)", line: { color: COLOUR.purple, width: 1 }, showlegend: false,
    }),
    marks("terminal sets", regions.map((each) => placed(each.centre)), { symbol: "diamond", size: 9, color: COLOUR.purple }),
  ];
}

function setsOfOne({ station }, sets) {
  const inputs = station.inputLimits[0], safe = sets.safe.flat();
  return [
    polygons("safe set", [corners(inputs, [Math.min(...safe), Math.max(...safe)])], SAFE_SET),
    polygons("limits", [corners(inputs, station.stateLimits[0])], { line: LINE.limit }),
    series("at rest", points(station.rests.map(([value, input]) => [input, value])), { line: { color: COLOUR.green, width: 3 } }),
  ];
}

// Where the plant is meant to be, and where the supervisor knows it to be.
function aimsOfTwo({ station, step, pair }) {
  const at = (name) => pair.map((i) => station.steps.at(`${name}${i}`, step));
  const [low, high] = [at("set_low"), at("set_high")], traces = [];
  if (station.supervises) {
    const box = Number.isNaN(low[0]) ? [null] : corners([low[0], high[0]], [low[1], high[1]]);
    traces.push(
      polygons("supervisor's set", [box], { ...BAND, line: { ...BAND.line, width: 2 } }),
      marks("supervisor's set", [low.map((value, i) => (value + high[i]) / 2)], { symbol: "square", size: 20, color: BAND.fillcolor }, { showlegend: false }),
    );
  }
  if (station.knowsSetPoint) traces.push(marks("set-point", [at("setpoint")], { size: 22, color: LINE.setpoint.color }));
  return [...traces, marks("reference", [at("r")], { symbol: "star-open", size: 16, color: COLOUR.ink })];
}

function aimsOfOne({ station, step }) {
  const reference = station.steps.at("r0", step), inputs = station.inputLimits?.[0] ?? [];
  return [series("reference", points(inputs.map((input) => [input, reference])), { line: LINE.reference })];
}

function paths(view, axes) {
  const { station, step } = view, [received, actual] = [`received ${station.noun}`, `true ${station.noun}`];
  const now = (name) => [axes.map((each) => station.steps.at(each.column(name), step))];
  const where = (name, flag) => pathOf(view, axes, name, (k) => station.flag(flag, k));
  return [
    series(received, points(where("y", "measurement_attacked")), { line: { ...LINE.received, width: 1.5 }, showlegend: false }),
    series(actual, points(pathOf(view, axes, "x")), { line: { ...LINE.true, width: 1.4 }, showlegend: false }),
    marks("violation", where("x", "violation").filter(Boolean), { size: 4, color: COLOUR.ink }),
    marks("bound broken", where("x", "left_model").filter(Boolean), BROKEN.marker),
    marks(received, station.isWatch ? [] : now("y"), { symbol: "x", size: 11, color: COLOUR.red }),
    marks(actual, now("x"), { size: 11, color: COLOUR.blue, line: { color: "white", width: 1.5 } }),
  ];
}

function explainPlane(station, traces, hasSets) {
  const drawn = new Set(traces.map((trace) => trace.name)), noun = station.byOutputs ? "Output" : "State";
  const captions = Object.entries(planeCaptions(station)).filter(([name]) => drawn.has(name));
  fill("captions", captions, () => captions.flatMap(([name, text]) => [element("dt", name), element("dd", text)]));
  setText("shadow", planeNotes(station, { hasSets, hasCells: drawn.has("cells") }));
  setText("planeTitle", station.states.length > 1 ? `${noun} plane` : `${noun} against input`);
}

async function drawPlane(view) {
  const { station, pair } = view, sets = await view.sets(station, Math.min(...pair), Math.max(...pair));
  if (station !== view.station || String(pair) !== String(view.pair)) return; // the user has moved on meanwhile
  const axes = planeAxes(view), isSingle = station.states.length === 1, traces = [];
  if (sets) traces.push(...(isSingle ? setsOfOne : setsOfTwo)(view, sets));
  else if (station.stateLimits) traces.push(polygons("limits", [corners(axes[0].limits, axes[1].limits)], { line: LINE.limit }));
  if (!station.isWatch) traces.push(...(isSingle ? aimsOfOne : aimsOfTwo)(view));
  const path = paths(view, axes), truth = path[1], width = byId("plane").clientWidth;
  const ranges = view.choice.planeZoom ?? [scaleFor(axes[0].limits, truth.x), scaleFor(axes[1].limits, truth.y)];
  explainPlane(station, traces, Boolean(sets));
  await Plotly.react(byId("plane"), [...traces, ...path], baseLayout({
    width, height: isSingle || width < 420 ? 460 : 600,
    legend: { ...LEGEND_ON_TOP, traceorder: "reversed" },
    xaxis: axis({ title: axisTitle(axes[0].title, width - 130), range: ranges[0], showgrid: false }),
    yaxis: axis({ title: axisTitle(axes[1].title, 300), range: ranges[1], showgrid: false }),
  }), CONFIG);
}
