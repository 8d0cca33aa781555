// Several runs in one report: each one's verdict and figures, and their paths on common axes.

// A notice that several runs share is given once.
function noticesOf(runs) {
  const texts = new Set(runs.flatMap((run) => run.notices));
  const labelled = [...texts].map((text) => {
    const those = runs.filter((run) => run.notices.includes(text));
    return those.length === runs.length ? text : `${those.map((run) => run.label).join(", ")}: ${text}`;
  });
  return [...differencesBetween(runs), ...labelled];
}

function differencesBetween(runs) {
  if (runs.some((run) => run.plant !== runs[0].plant)) {
    return ["These runs are not all known to be of one plant with the same limits, so their figures do not compare. Only runs of one plant are drawn together."];
  }
  if (runs.some((run) => run.task !== runs[0].task)) return ["These runs differ in their references or their length, so their tracking errors do not compare."];
  return [];
}

function drawFigures(runs) {
  const best = runs.map((run) => (isBest(run, runs) ? pill({ kind: "best", text: "★ best" }) : ""));
  byId("figures").replaceChildren(
    tableRow(["", ...runs.map((run) => run.label)], "th"),
    tableRow(["Verdict", ...runs.map((run) => pill(run.verdict))]),
    tableRow(["Design", ...runs.map((run) => pill(trustIn(run.stations)))]),
    ...(best.some(Boolean) ? [tableRow(["Least tracking error within the limits", ...best])] : []),
    ...DATA.summary.map((cells) => tableRow(cells)),
  );
}

// The shown station, in each run of the shown run's plant. Each has its run's place in the list.
function overlaid(view, runs) {
  const place = view.run.stations.indexOf(view.station);
  return runs.flatMap((run, index) => (run.plant === view.run.plant && run.stations[place] ? [{ station: run.stations[place], index }] : []));
}

function overlaySpan(view, runs) {
  const longest = Math.max(...overlaid(view, runs).map(({ station }) => station.steps.count));
  return view.choice.zoom?.[0] < longest ? view.choice.zoom : [0, longest];
}

function drawOverlay(view, runs) {
  const { station: shown } = view, alike = overlaid(view, runs), span = overlaySpan(view, runs), states = [...new Set(view.pair)];
  const seconds = alike.every(({ station }) => station.seconds === view.seconds) ? view.seconds : null;
  const data = [], layout = baseLayout({
    width: byId("overlay").clientWidth, height: 110 + 150 * states.length, grid: { rows: states.length, columns: 1, ygap: 0.1 },
    xaxis: timeAxis(span, seconds), legend: LEGEND_ON_TOP,
  });
  states.forEach((i, place) => {
    const limits = shown.stateLimits?.[i], suffix = place ? place + 1 : "";
    const lines = alike.map(({ station, index }) => overTime(literal(station.run.label), station.steps.line(`x${i}`, span), { line: nthLine(index) }));
    const behind = [limitLines(limits, span), overTime("reference", shown.steps.line(`r${i}`, span), { line: LINE.reference })];
    data.push(...[...behind, ...lines].map((trace) => ({ ...trace, yaxis: `y${suffix}`, showlegend: !place })));
    layout[`yaxis${suffix}`] = axis({ title: axisTitle(shown.states[i], 140), range: scaleFor(limits, lines.flatMap((line) => line.y)) });
  });
  Plotly.react(byId("overlay"), data, layout, CONFIG);
}
