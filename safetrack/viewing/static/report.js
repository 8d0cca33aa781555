// The report: a slider through one run, and a comparison where there are several.

const RUN_LINES = [
  [COLOUR.blue, "solid"], [COLOUR.orange, "8px,4px"], [COLOUR.green, "dashdot"], [COLOUR.purple, "dot"], [COLOUR.sky, "solid"], [COLOUR.red, "longdash"],
];
const view = new View(), loaded = DATA.runs.map(() => new Steps());
let player = null;

function fillTable(id, rows, headed) {
  byId(id).replaceChildren(...rows.map((cells, index) => {
    const row = document.createElement("tr");
    row.append(...cells.map((cell) => element(headed && !index ? "th" : "td", cell)));
    return row;
  }));
}

function goTo(step) {
  view.step = Math.max(0, Math.min(step, view.steps.count - 1));
  byId("slider").value = view.step;
  byId("status").textContent = `Step ${view.step} of ${view.steps.count}${view.time()}`;
  view.draw();
}

function togglePlay() {
  if (!player && view.step >= view.steps.count - 1) goTo(0);
  player = player ? clearInterval(player) : setInterval(() => {
    goTo(view.step + Math.ceil(view.steps.count / 400));
    if (view.step >= view.steps.count - 1) togglePlay();
  }, 80);
  byId("play").textContent = player ? "Pause" : "Play";
}

// The next step at which any lane of the timeline changes; after the last, the first.
function nextEvent() {
  const tests = lanes(view).map(([, holds]) => holds), count = view.steps.count;
  for (let ahead = 1; ahead < count; ahead++) {
    const k = (view.step + ahead) % count;
    if (tests.some((holds) => holds(k) !== holds(k - 1))) return goTo(k);
  }
}

// Each of the design's curves, from the plant's units to those in which the model is linear.
function drawCurves(curves) {
  const boxes = curves.map(() => document.createElement("div"));
  byId("curves").replaceChildren(...boxes);
  curves.forEach(({ name, whole, covered }, index) => {
    const through = (label, points, line) => series(label, { x: points.map((p) => p[0]), y: points.map((p) => p[1]) }, { line });
    Plotly.react(boxes[index], [
      through("no curve", [whole[0], whole.at(-1)], { color: COLOUR.limit, width: 1 }),
      through("beyond the log", whole, { ...LINE.true, width: 1.2, dash: "dot" }),
      through("fitted curve", covered, LINE.true),
    ], baseLayout({
      width: 290, height: 300, legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      xaxis: axis({ title: axisTitle(name, 220) }), yaxis: axis({ title: axisTitle("straightened", 200) }),
    }), CONFIG);
  });
}

function showRun(index) {
  const run = DATA.runs[index];
  showTitle(run);
  fillTable("summary", DATA.summary.map((row) => [row[0], row[index + 1]]), false);
  fillTable("attacks", run.attacks?.length > 1 ? run.attacks : [], true);
  byId("design").replaceChildren(...(run.design ?? []).map((line) => element("p", line)));
  drawCurves(run.curves ?? []);
  byId("versions").textContent = Object.entries(run.versions ?? {}).map((pair) => pair.join(" ")).join(", ");
  byId("scenario").textContent = run.scenario ?? "The scenario is missing from this folder.";
  byId("views").hidden = byId("status").hidden = byId("verdict").hidden = !run.steps;
  if (!run.steps) return;
  view.show(run, loaded[index]);
  byId("slider").max = loaded[index].count - 1;
  goTo(loaded[index].count - 1);
}

// The true states of every run that has as many as the first.
function drawOverlay() {
  const traced = DATA.runs.map((run, index) => ({ run, steps: loaded[index], index })).filter(({ run }) => run.steps);
  if (!traced.length) return;
  const first = traced[0], alike = traced.filter(({ run }) => run.states.length === first.run.states.length);
  const span = [0, Math.max(...alike.map(({ steps }) => steps.count))], data = [];
  const shown = first.run.states.length > 1 ? (view.run?.states.length === first.run.states.length ? view.pair : first.run.pair) : [0];
  const layout = baseLayout({
    width: byId("overlay").clientWidth, height: 110 + 150 * shown.length, grid: { rows: shown.length, columns: 1, ygap: 0.1 },
    xaxis: timeAxis(span, alike.every(({ run }) => run.seconds === view.seconds()) && view.seconds()), legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  });
  shown.forEach((i, place) => {
    const limits = first.run.stateLimits?.[i], suffix = place ? place + 1 : "";
    const lines = alike.map(({ run, steps, index }) => {
      const [color, dash] = RUN_LINES[index % RUN_LINES.length];
      return overTime(literal(run.label), steps.line(`x${i}`, span), { line: { color, dash, width: 2 } });
    });
    const behind = [limitLines(limits, span), overTime("reference", first.steps.line(`r${i}`, span), { line: LINE.reference })];
    data.push(...[...behind, ...lines].map((trace) => ({ ...trace, yaxis: `y${suffix}`, showlegend: !place })));
    layout[`yaxis${suffix}`] = axis({ title: axisTitle(first.run.states[i], 140), range: scaleFor(limits, lines.flatMap((line) => line.y)) });
  });
  Plotly.react(byId("overlay"), data, layout, CONFIG);
}

async function openReport() {
  const several = DATA.runs.length > 1;
  showNotices(DATA.runs.flatMap((run) => run.notices.map((text) => (several ? `${run.label}: ${text}` : text))));
  await Promise.all(DATA.runs.map((run, index) => run.steps && loaded[index].add(run.steps)));
  view.onPick = goTo;
  view.onClock = () => goTo(view.step);
  byId("slider").oninput = (event) => goTo(Number(event.target.value));
  byId("play").onclick = togglePlay;
  byId("next").onclick = nextEvent;
  byId("comparison").hidden = !several;
  showRun(0);
  if (!several) return;
  fillTable("figures", [["", ...DATA.runs.map((run) => run.label)], ...DATA.summary], true);
  byId("run").append(...DATA.runs.map((run, index) => new Option(run.label, index)));
  byId("run").onchange = (event) => showRun(Number(event.target.value));
  for (const id of ["pair", "clock"]) byId(id).addEventListener("change", drawOverlay);
  onNewWidth("overlay", drawOverlay);
  drawOverlay();
}

openReport();
