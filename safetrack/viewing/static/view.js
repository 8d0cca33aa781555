// One run on the page: which step, which states and which stretch of time are shown.

const DATA = JSON.parse(byId("data").textContent);

class View {
  constructor() {
    this.step = 0;
    this.onPick = () => {};
    this.onClock = () => this.draw();
    this.sets = (i, j) => this.run.planes[`${i},${j}`];
    for (const [id, other] of [["first", "second"], ["second", "first"]]) {
      byId(id).onchange = () => {
        if (byId(id).value === byId(other).value) byId(other).value = this.pair[Number(id === "second")];
        this.settled = true;
        this.pair = [Number(byId("first").value), Number(byId("second").value)];
        this.draw();
      };
    }
    byId("clock").onchange = () => this.onClock();
    for (const id of ["history", "plane"]) onNewWidth(id, () => this.draw());
  }

  show(run, steps) {
    Object.assign(this, { run, steps, zoom: null, pair: [...run.pair], settled: false });
    ["first", "second"].forEach((id, place) => {
      byId(id).replaceChildren(...run.states.map((name, i) => new Option(name, i, false, i === this.pair[place])));
    });
    byId("pair").hidden = run.states.length <= 2;
    byId("subject").textContent = `true ${this.noun()}`;
    byId("preview").textContent = this.preview() && `${this.preview()} So the plant's side can follow changes of the reference while the network is down.`;
    byId("clock").hidden = !run.seconds;
    byId("clock").replaceChildren(new Option("in steps", ""), new Option(`in seconds, at ${brief(run.seconds ?? 0)} s a step`, run.seconds, false, run.timed));
  }

  // While a run goes on: brings the first state to leave its limits into view, unless the user has chosen.
  followViolation(from) {
    for (let k = from; k < this.steps.count && !this.settled; k++) {
      const outside = ([low, high], i) => this.steps.at(`x${i}`, k) < low || this.steps.at(`x${i}`, k) > high;
      const state = this.steps.at("violation", k) === 1 ? this.run.stateLimits.findIndex(outside) : -1;
      this.settled = state >= 0;
      if (this.settled && !this.pair.includes(state)) byId("second").value = this.pair[1] = state;
    }
  }

  // How far ahead the plant's side is told the reference, as a sentence.
  preview() {
    const steps = this.run.preview;
    return this.isTold() && steps ? `Each input message also carries a preview: the reference for the next ${steps} step${steps > 1 ? "s" : ""}.` : "";
  }

  // The length of a step, if time is shown in seconds.
  seconds() {
    return Number(byId("clock").value);
  }

  // After the number of the current step.
  time() {
    return this.seconds() ? `, at ${brief(this.step * this.seconds())} s` : "";
  }

  noun() {
    return this.run.byOutputs ? "output" : "state";
  }

  // Whether the plant's side is told the set-point.
  isTold() {
    return this.run.fallback === "setpoint" && this.run.mode !== "none";
  }

  word(column, k) {
    return this.run.words[column][this.steps.at(column, k)];
  }

  whole() {
    return [0, Math.max(this.run.planned ?? 0, this.steps.count, 1)];
  }

  span() {
    return this.zoom ?? this.whole();
  }

  // Draws at most once at a time, and once more if it was asked meanwhile.
  async draw() {
    this.stale = true;
    if (this.drawing || !this.run) return;
    this.drawing = true;
    try {
      while (this.stale) {
        this.stale = false;
        drawStory(this);
        this.verdict();
        const { step } = this;
        await Promise.all([drawHistory(this), drawPlane(this)]);
        this.listen();
        document.body.dataset.drawn = step;
        await new Promise(requestAnimationFrame);
      }
    } finally {
      this.drawing = false;
    }
  }

  verdict() {
    const counted = (count) => `${count} step${count > 1 ? "s" : ""}`;
    const broken = this.steps.total("violation"), missing = this.steps.total("unrecorded");
    const blind = this.word("reading", this.steps.count - 1) === "failed";
    const [kind, text] = broken ? ["bad", `Limits violated at ${counted(broken)}`]
      : blind ? ["bad", "A sensor failed"]
      : missing ? ["doubtful", `Limits unknown at ${counted(missing)}`]
      : this.run.partial ? ["doubtful", "No violation on record"] : ["good", "No limit violated"];
    Object.assign(byId("verdict"), { hidden: !this.run.stateLimits, className: `pill ${kind}`, textContent: text });
  }

  listen() {
    if (this.listening) return;
    this.listening = true;
    const zoomTo = (zoom) => { this.zoom = zoom; this.draw(); }, history = byId("history");
    history.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change) zoomTo([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
    });
    history.on("plotly_doubleclick", () => zoomTo(null));
    history.on("plotly_click", ({ points: [point] }) => this.onPick(Math.round(point.base ?? point.x)));
  }
}

function showTitle(run) {
  const defence = { none: "no defence", "emergency-only": "emergency only" }[run.mode];
  byId("name").textContent = run.name + (defence ? ` (${defence})` : "");
  document.title = `safetrack: ${run.name}`;
}

function showNotices(texts) {
  byId("notices").replaceChildren(...texts.map((text) => element("p", text, text.includes("WARNING:") ? "notice grave" : "notice")));
}
