// The report: a slider through one run, and a comparison where there are several.

const FRAME = 80, FRAMES = 400; // milliseconds between the frames of "Play", and how many a whole run gets at most

const runs = DATA.runs, isComparison = runs.length > 1;
const view = new View({ sets: (station, i, j) => station.planes[`${i},${j}`], onDraw: drawPosition, onPick: goTo });
let player = null, overlayShows = "", designShown = null;

const stepCount = () => Math.max(0, ...view.run.stations.map((each) => each.steps.count));

function goTo(step) {
  view.step = Math.max(0, Math.min(step, stepCount() - 1));
  view.draw();
}

function drawPosition() {
  byId("views").hidden = byId("status").hidden = byId("overlay").hidden = !view.station;
  if (view.station !== designShown) drawDesign(view.station ?? {});
  designShown = view.station;
  if (!view.station) return;
  byId("slider").value = view.step;
  setText("status", `Step ${view.step} of ${stepCount()}${view.time}`);
  const shows = JSON.stringify([view.choice, byId("overlay").clientWidth]);
  if (isComparison && shows !== overlayShows) drawOverlay(view, runs);
  overlayShows = shows;
}

function togglePlay() {
  if (player) {
    clearInterval(player);
    player = null;
  } else {
    if (view.step >= stepCount() - 1) goTo(0);
    player = setInterval(() => {
      goTo(view.step + Math.ceil(stepCount() / FRAMES));
      if (view.step >= stepCount() - 1) togglePlay();
    }, FRAME);
  }
  setText("play", player ? "Pause" : "Play");
}

// The next step at which any lane of the timeline changes; after the last, the first.
function nextEvent() {
  const shown = lanes(view.station), count = stepCount();
  for (let ahead = 1; ahead < count; ahead++) {
    const k = (view.step + ahead) % count;
    if (shown.some(({ holds }) => holds(k) !== holds(k - 1))) return goTo(k);
  }
}

// Each of the design's curves, from the plant's units to those in which the model is linear.
function drawCurves(curves) {
  const boxes = curves.map(() => document.createElement("div"));
  byId("curves").replaceChildren(...boxes);
  curves.forEach(({ name, whole, covered }, index) => {
    const through = (label, list, line) => series(label, points(list), { line });
    Plotly.react(boxes[index], [
      through("no curve", [whole[0], whole.at(-1)], { color: COLOUR.limit, width: 1 }),
      through("beyond the log", whole, { ...LINE.true, width: 1.2, dash: "dot" }),
      through("fitted curve", covered, LINE.true),
    ], baseLayout({
      width: 290, height: 300, legend: LEGEND_ON_TOP,
      xaxis: axis({ title: axisTitle(name, 220) }), yaxis: axis({ title: axisTitle("straightened", 200) }),
    }), CONFIG);
  });
}

function drawDesign({ design = [], curves = [] }) {
  byId("design").replaceChildren(...design.map((line) => paragraph(line)));
  drawCurves(curves);
}

function fillTable(id, [header, ...rows]) {
  byId(id).replaceChildren(tableRow(header, "th"), ...rows.map((cells) => tableRow(cells)));
  byId(id).hidden = !rows.length;
}

function showRun(index) {
  const run = runs[index];
  byId("summary").replaceChildren(...DATA.summary.map((row) => tableRow([row[0], row[index + 1]])));
  fillTable("byStation", run.byStation);
  fillTable("attacks", run.attacks);
  byId("versions").textContent = Object.entries(run.versions ?? {}).map((pair) => pair.join(" ")).join(", ");
  byId("scenario").textContent = run.scenario ?? "The scenario is missing from this folder.";
  byId("run").value = index;
  pill(run.verdict, byId("runVerdict"));
  view.show(run);
  byId("slider").max = stepCount() - 1;
  goTo(stepCount() - 1);
}

function showComparison() {
  byId("comparison").hidden = false;
  byId("run").append(...runs.map((run, index) => new Option(run.label, index)));
  byId("run").onchange = () => {
    const index = Number(byId("run").value);
    showRun(index);
    view.choose({ run: index, planeZoom: null });
  };
  drawFigures(runs);
  view.zoomsByDrag("overlay", () => overlaySpan(view, runs), goTo);
  onNewWidth("overlay", () => view.draw());
}

async function openReport() {
  for (const run of runs) {
    run.name ??= run.label;
    run.stations = run.stations.map((described) => new Station(described, run));
    await Promise.all(run.stations.map((station) => station.steps.add(station.packed)));
    run.verdict = verdictOn(run);
  }
  showTitle(isComparison ? `${[...new Set(runs.map((run) => run.name))].join(", ")}: ${runs.length} runs` : titleOf(runs[0]));
  pill(isComparison ? verdictOnAll(runs) : runs[0].verdict, byId("verdict"));
  showNotices(noticesOf(runs));
  byId("slider").oninput = () => goTo(Number(byId("slider").value));
  byId("play").onclick = togglePlay;
  byId("next").onclick = nextEvent;
  if (isComparison) showComparison();
  showRun(Math.max(0, runs.findIndex((_, index) => index === view.choice.run)));
}

openReport();
