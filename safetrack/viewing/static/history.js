// The plots over time: the timeline, the chosen states and the inputs, on one axis of steps.

const PANEL = 128, LANE = 19, GAP = 14;

function lanes(view) {
  const { steps } = view, is = (name, word) => (k) => view.word(name, k) === word;
  const flag = (name) => (k) => steps.at(name, k) === 1;
  const ever = (holds) => steps.stretches(holds, view.whole()).length > 0;
  const rare = [
    ["Late message", (k) => is("measurement_delivery", "late")(k) || is("actuation_delivery", "late")(k), COLOUR.limit],
    ["Bound broken", flag("left_model"), COLOUR.ink],
    ["Not recorded", flag("unrecorded"), COLOUR.limit],
    ["Alarm unknown", flag("alarm_unknown"), COLOUR.limit],
    ["Attack unknown", flag("attack_unknown"), COLOUR.limit],
  ];
  return [
    ...faultLanes(view),
    ["Sensor attack", flag("measurement_attacked"), COLOUR.red],
    ["Input attack", flag("actuation_attacked"), COLOUR.red],
    ["Alarm", flag("alarm"), COLOUR.orange],
    ["Supervision", is("controller_mode", "supervising"), COLOUR.sky],
    ...(view.isTold() ? [["To set-point", is("plant_mode", "local"), COLOUR.green]] : []),
    ...(ever(is("plant_mode", "filtered")) ? [["Filtered", is("plant_mode", "filtered"), COLOUR.green]] : []),
    ["Emergency", is("plant_mode", "emergency"), COLOUR.purple],
    ...rare.filter(([, holds]) => ever(holds)),
    ["Violation", flag("violation"), COLOUR.ink],
  ];
}

function timeline(view, span, shown) {
  const thinnest = (span[1] - span[0]) / 250;
  return shown.map(([name, holds, color]) => {
    const found = view.steps.stretches(holds, span), widths = found.map(([a, b]) => Math.max(b - a + 1, thinnest));
    return {
      type: "bar", orientation: "h", name, showlegend: false, marker: { color }, width: 0.7, y: found.map(() => name),
      base: found.map(([a], i) => Math.min(a, span[1] - widths[i])), x: widths,
      hovertext: found.map(([a, b]) => `${name}: steps ${a} to ${b}`), hoverinfo: "text",
    };
  });
}

function panels(view, span) {
  const { steps, run } = view, line = (name) => steps.line(name, span), held = (style) => ({ line: { ...style, shape: "hv" } });
  const states = [...new Set(view.pair)].map((i) => {
    const truth = line(`x${i}`), limits = run.stateLimits?.[i];
    return {
      title: run.states[i], range: scaleFor(limits, truth.y), legend: "legend",
      traces: [
        limitLines(limits, span),
        ...(run.covered ? [{ ...limitLines(run.covered[i], span), name: "range of the data", line: { color: COLOUR.limit, width: 1, dash: "2px,3px" } }] : []),
        series("supervisor's set", steps.band(`set_low${i}`, `set_high${i}`, span), { ...BAND, hoverinfo: "skip" }),
        ...(view.isTold() ? [overTime("set-point", line(`setpoint${i}`), { line: LINE.setpoint })] : []),
        overTime("reference", line(`r${i}`), { line: LINE.reference }),
        overTime(`received ${view.noun()}`, line(`y${i}`), { line: LINE.received }),
        overTime(`true ${view.noun()}`, truth, { line: LINE.true }),
        overTime("bound broken", steps.marked(`x${i}`, "left_model", span), BROKEN),
      ],
    };
  });
  const inputs = run.inputs.map((title, i) => ({
    title, range: scaleFor(run.inputLimits?.[i], []), legend: "legend2",
    traces: [
      { ...limitLines(run.inputLimits?.[i], span), showlegend: false },
      overTime("sent input", line(`u_sent${i}`), held(LINE.sent)),
      overTime("received input", line(`u_received${i}`), held(LINE.received)),
      overTime("applied input", line(`u${i}`), held(LINE.true)),
    ],
  }));
  const disturbances = (run.disturbances ?? []).map((title, i) => {
    const truth = line(`d${i}`), limits = run.disturbanceLimits?.[i];
    return {
      title, range: scaleFor(limits, truth.y), legend: "legend",
      traces: [limitLines(limits, span), overTime("received", line(`d_received${i}`), { line: LINE.received }), overTime("true", truth, { line: LINE.true })],
    };
  });
  return [...states, ...disturbances, ...hiddenPanels(view, span), ...(run.scored ? [scorePanel(view, span)] : []), ...inputs];
}

// A forgery's score can dwarf the threshold, so it is drawn cut off at the top, and marked there.
function scorePanel({ steps, run }, span) {
  const score = steps.line("score", span), threshold = run.threshold ?? null;
  const least = Math.min(0, threshold ?? 0, ...score.y), room = threshold - least || 1;
  const top = threshold === null ? Infinity : threshold + 2 * room;
  const over = score.y.flatMap((value, i) => (value !== null && value > top ? [i] : []));
  return {
    title: "Detector's score", legend: "legend3", range: threshold === null ? undefined : [least - 0.1 * room, top + 0.1 * room],
    traces: [
      series("threshold", { x: [...span], y: [threshold, threshold] }, { line: { color: COLOUR.orange, width: 2, dash: "6px,4px" }, hoverinfo: "y+name" }),
      overTime("score", { x: score.x, y: score.y.map((value) => value && Math.min(value, top)) }, {
        line: { color: COLOUR.purple, width: 1.4 }, text: score.y.map((value) => value?.toPrecision(4)), hovertemplate: "step %{customdata}: %{text}",
      }),
      overTime("score off the scale", { x: over.map((i) => score.x[i]), y: over.map(() => top) }, {
        mode: "markers", marker: { symbol: "triangle-up", size: 6, color: COLOUR.ink }, hoverinfo: "skip", hovertemplate: undefined,
      }),
    ],
  };
}

function drawHistory(view) {
  const target = byId("history"), span = view.span(), shown = lanes(view), names = shown.map(([name]) => name);
  const narrow = target.clientWidth < 700, parts = panels(view, span), legendRoom = { legend: narrow ? 84 : 46, legend2: narrow ? 48 : 24, legend3: narrow ? 34 : 24, legend4: narrow ? 48 : 24 };
  const legends = [...new Set(parts.map((part) => part.legend))].reduce((sum, name) => sum + legendRoom[name], 0);
  const height = names.length * LANE + legends + parts.length * (PANEL + GAP);
  let top = names.length * LANE;
  const data = timeline(view, span, shown), layout = baseLayout({
    width: target.clientWidth, height: height + 46, barmode: "overlay", hovermode: "closest", uirevision: "kept", dragmode: narrow ? false : "zoom",
    xaxis: timeAxis(span, view.seconds(), { anchor: `y${parts.length + 1}`, uirevision: String(span) }),
    yaxis: axis({
      domain: [1 - top / height, 1], type: "category", fixedrange: true,
      uirevision: String(names), categoryorder: "array", categoryarray: names, range: [names.length - 0.5, -0.5], dtick: 1,
    }),
    shapes: [{ type: "line", x0: view.step, x1: view.step, yref: "paper", y0: 0, y1: 1, line: { color: COLOUR.ink, width: 1 }, opacity: 0.5 }],
  });
  // Plotly hides an axis, and a category, that has nothing on it.
  data.push({ type: "scatter", mode: "markers", x: names.map(() => span[0]), y: names, opacity: 0, showlegend: false, hoverinfo: "skip" });
  parts.forEach((part, index) => {
    const first = !layout[part.legend];
    top += GAP + (first ? legendRoom[part.legend] : 0);
    if (first) layout[part.legend] = { orientation: "h", traceorder: "reversed", x: 0, y: 1 - top / height, yanchor: "bottom", bgcolor: "rgba(0,0,0,0)", font: { size: narrow ? 10 : 12 } };
    layout[`yaxis${index + 2}`] = axis({
      title: axisTitle(part.title, PANEL), range: part.range, fixedrange: true, uirevision: String(part.range), domain: [Math.max(0, 1 - (top + PANEL) / height), 1 - top / height],
    });
    top += PANEL;
    data.push(...part.traces.map((trace) => ({ showlegend: first, ...trace, legend: part.legend, yaxis: `y${index + 2}` })));
  });
  return Plotly.react(target, data, layout, { ...CONFIG, doubleClick: false });
}
