// The plots over time: the timeline, the chosen states and the inputs, on one axis of steps.

const PANEL = 128, LANE = 19, GAP = 14; // heights in pixels
const NARROW = 700; // pixels of width, below which the legends are in small type
const LEFT_MARGIN = 120, LEGEND_SAMPLE = 46; // at most, in pixels: of the plot, and before each name in a legend

// The rows of the timeline. Those that are `usual` for this defence are there from the start, and others once they occur.
function lanes(station) {
  const flagged = (name, colour, column, usual = false) => ({
    name, colour, holds: (k) => station.flag(column, k), shown: usual || station.steps.firstWith(column) >= 0,
  });
  const worded = (name, colour, columns, words, usual = false) => ({
    name, colour,
    holds: (k) => columns.some((column) => words.includes(station.word(column, k))),
    shown: usual || columns.some((column) => words.some((word) => station.ever(column, word))),
  });
  const deliveries = ["measurement_delivery", "actuation_delivery"];
  const ofAWatch = () => [
    flagged("Bound broken", COLOUR.orange, "left_model", true),
    worded("Would be refused", COLOUR.purple, ["actuation_delivery"], ["rejected"], true),
  ];
  const ofARun = () => [
    { ...worded("Lost or stale", COLOUR.limit, deliveries, ["missing", "rejected", "late"]), shown: station.faulty },
    flagged("Sensor attack", COLOUR.red, "measurement_attacked", true),
    flagged("Input attack", COLOUR.red, "actuation_attacked", true),
    flagged("Alarm", COLOUR.orange, "alarm", station.isDefended),
    worded("Supervision", COLOUR.sky, ["controller_mode"], ["supervising"], station.supervises),
    worded("To set-point", COLOUR.green, ["plant_mode"], ["local"], station.guard === "verifier" && station.knowsSetPoint),
    worded("Filtered", COLOUR.green, ["plant_mode"], ["filtered"], station.guard === "other filter"),
    worded("Emergency", COLOUR.purple, ["plant_mode"], ["emergency"], station.guard === "verifier"),
    worded("Late message", COLOUR.limit, deliveries, ["late"]),
    flagged("Bound broken", COLOUR.ink, "left_model"),
    flagged("Alarm unknown", COLOUR.limit, "alarm_unknown"),
    flagged("Attack unknown", COLOUR.limit, "attack_unknown"),
  ];
  return [
    ...(station.isWatch ? ofAWatch() : ofARun()),
    flagged("Not recorded", COLOUR.limit, "unrecorded"),
    flagged("Violation", COLOUR.ink, "violation", true),
  ].filter((lane) => lane.shown);
}

function timeline({ steps }, span, shown) {
  const thinnest = (span[1] - span[0]) / 250, names = shown.map((lane) => lane.name);
  const bars = shown.map(({ name, holds, colour }) => {
    const found = steps.stretches(holds, span), widths = found.map(([first, last]) => Math.max(last - first + 1, thinnest));
    return {
      type: "bar", orientation: "h", name, showlegend: false, marker: { color: colour }, width: 0.7, y: found.map(() => name),
      base: found.map(([first], i) => Math.min(first, span[1] - widths[i])), x: widths,
      hovertext: found.map(([first, last]) => `${name}: steps ${first} to ${last}`), hoverinfo: "text",
    };
  });
  // Plotly hides an axis, and a category, that has nothing on it.
  return [...bars, { type: "scatter", mode: "markers", x: names.map(() => span[0]), y: names, opacity: 0, showlegend: false, hoverinfo: "skip" }];
}

function statePanel(station, span, i) {
  const { steps, noun } = station, line = (name) => steps.line(`${name}${i}`, span);
  const truth = line("x"), limits = station.stateLimits?.[i];
  const traces = [
    limitLines(limits, span),
    station.covered && { ...limitLines(station.covered[i], span), name: "range of the data", line: LINE.covered },
    station.band && polygons("range it can hold", [corners(span, station.band[i])], SAFE_SET),
    station.supervises && series("supervisor's set", steps.band(`set_low${i}`, `set_high${i}`, span), { ...BAND, hoverinfo: "skip" }),
    station.knowsSetPoint && overTime("set-point", line("setpoint"), { line: LINE.setpoint }),
    !station.isWatch && overTime("reference", line("r"), { line: LINE.reference }),
    !station.isWatch && overTime(`received ${noun}`, line("y"), { line: LINE.received }),
    overTime(`true ${noun}`, truth, { line: LINE.true }),
    overTime("bound broken", steps.marked(`x${i}`, "left_model", span), BROKEN),
  ];
  // With two rows from the start, a live plot seldom jumps when its legend gains an entry.
  return { title: station.states[i], range: scaleFor(limits, truth.y), legend: "legend", legendRows: 2, traces: traces.filter(Boolean) };
}

function disturbancePanel(station, span, i) {
  const truth = station.steps.line(`d${i}`, span), limits = station.disturbanceLimits?.[i];
  return {
    title: station.disturbances[i], range: scaleFor(limits, truth.y), legend: "legend",
    traces: [
      limitLines(limits, span),
      overTime("received", station.steps.line(`d_received${i}`, span), { line: LINE.received }),
      overTime("true", truth, { line: LINE.true }),
    ],
  };
}

function inputPanel(station, span, i) {
  const held = (label, name, style) => overTime(label, station.steps.line(`${name}${i}`, span), { line: { ...style, shape: "hv" } });
  const limits = station.inputLimits?.[i], applied = held("applied input", "u", LINE.true);
  const onTheWay = station.isWatch ? [] : [held("sent input", "u_sent", LINE.sent), held("received input", "u_received", LINE.received)];
  return {
    title: station.inputs[i], range: scaleFor(limits, applied.y), legend: "legend2",
    traces: [{ ...limitLines(limits, span), showlegend: false }, ...onTheWay, applied],
  };
}

// A forgery's score can dwarf the threshold, so it is drawn cut off at the top, and marked there.
function scorePanel(station, span) {
  const score = station.steps.line("score", span), threshold = station.threshold ?? null;
  const least = Math.min(0, threshold ?? 0, ...score.y), room = threshold - least || 1;
  const top = threshold === null ? Infinity : threshold + 2 * room;
  const over = score.x.filter((_, i) => score.y[i] !== null && score.y[i] > top);
  const cut = score.y.map((value) => (value === null ? null : Math.min(value, top)));
  return {
    title: station.isWatch ? "Error, in bounds" : "Detector's score", legend: "legend3",
    range: threshold === null ? undefined : [least - 0.1 * room, top + 0.1 * room],
    traces: [
      series("threshold", { x: [...span], y: [threshold, threshold] }, { line: { color: COLOUR.orange, width: 2, dash: "6px,4px" }, hoverinfo: "y+name" }),
      overTime("score", { x: score.x, y: cut }, {
        line: { color: COLOUR.purple, width: 1.4 }, text: score.y.map((value) => value?.toPrecision(4)), hovertemplate: "step %{customdata}: %{text}",
      }),
      series("score off the scale", { x: over, y: over.map(() => top) }, {
        mode: "markers", marker: { symbol: "triangle-up", size: 6, color: COLOUR.ink }, hoverinfo: "skip",
      }),
    ],
  };
}

// A live run has no such columns, and so no such panel.
function hiddenPanel(station, span) {
  const names = Object.keys(station.steps.columns).filter((name) => /^hidden\d+$/.test(name));
  return names.length > 0 && {
    title: "True state: only outputs are defended", legend: "legend4",
    traces: names.map((name, i) => overTime(`hidden${i + 1}`, station.steps.line(name, span), { line: nthLine(i) })),
  };
}

function panels({ station, pair }, span) {
  return [
    ...[...new Set(pair)].map((i) => statePanel(station, span, i)),
    ...(station.disturbances ?? []).map((_, i) => disturbancePanel(station, span, i)),
    station.aimsAtHidden && hiddenPanel(station, span),
    station.scored && scorePanel(station, span),
    ...station.inputs.map((_, i) => inputPanel(station, span, i)),
  ].filter(Boolean);
}

// A line at the current step, and a grey band over all panels where the plant has no record.
function overAllPanels({ station, step }, span) {
  const fullHeight = { yref: "paper", y0: 0, y1: 1 };
  const gaps = station.steps.stretches((k) => station.flag("unrecorded", k), span).map(([first, last]) => ({
    type: "rect", x0: first, x1: last + 1, ...fullHeight, fillcolor: COLOUR.limit, opacity: 0.15, line: { width: 0 },
  }));
  return [{ type: "line", x0: step, x1: step, ...fullHeight, line: { color: COLOUR.ink, width: 1 }, opacity: 0.5 }, ...gaps];
}

// The height that a panel's legend takes. Plotly wraps it into columns that are as wide as its longest entry.
function legendHeight({ traces, legendRows = 1 }, width, fontSize) {
  const names = traces.filter((trace) => trace.showlegend !== false && trace.x?.length).map((trace) => trace.name);
  const widest = (Math.max(0, ...names.map((name) => ruler.measureText(name).width)) * fontSize) / TITLE_SIZE;
  const columns = Math.max(1, Math.floor((width - LEFT_MARGIN) / (widest + LEGEND_SAMPLE)));
  return Math.max(legendRows, Math.ceil(names.length / columns)) * LANE + 6;
}

function drawHistory(view) {
  const target = byId("history"), fontSize = target.clientWidth < NARROW ? 10 : 12, span = view.span();
  const shown = lanes(view.station), names = shown.map((lane) => lane.name), parts = panels(view, span);
  const roomFor = (legend) => legendHeight(parts.find((part) => part.legend === legend), target.clientWidth, fontSize);
  const legends = [...new Set(parts.map((part) => part.legend))].reduce((sum, legend) => sum + roomFor(legend), 0);
  const height = names.length * LANE + legends + parts.length * (PANEL + GAP);
  const level = (pixels) => Math.max(0, 1 - pixels / height); // from pixels below the top
  let top = names.length * LANE;
  const data = timeline(view.station, span, shown), layout = baseLayout({
    width: target.clientWidth, height: height + 46, barmode: "overlay", shapes: overAllPanels(view, span),
    xaxis: timeAxis(span, view.seconds, { anchor: `y${parts.length + 1}` }),
    yaxis: axis({ domain: [level(top), 1], type: "category", categoryorder: "array", categoryarray: names, range: [names.length - 0.5, -0.5], dtick: 1 }),
  });
  parts.forEach((part, index) => {
    const opensLegend = !layout[part.legend];
    top += GAP;
    if (opensLegend) {
      top += roomFor(part.legend);
      layout[part.legend] = { ...LEGEND_ON_TOP, y: level(top), traceorder: "reversed", font: { size: fontSize } };
    }
    layout[`yaxis${index + 2}`] = axis({ title: axisTitle(part.title, PANEL), range: part.range, domain: [level(top + PANEL), level(top)] });
    top += PANEL;
    data.push(...part.traces.map((trace) => ({ showlegend: opensLegend, ...trace, legend: part.legend, yaxis: `y${index + 2}` })));
  });
  return Plotly.react(target, data, layout, CONFIG);
}
