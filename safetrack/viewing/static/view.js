// What is shown of a run: which station, which step, which states and which stretch of time.

const FOLLOWED = 600; // steps that a live plot shows of a longer run
const LEAST_SPAN = 2; // steps; a drag zooms in no further

class View {
  // `sets(station, i, j)` gives the outlines of the design's sets in a plane, or a promise of them.
  constructor({ sets, onDraw, onPick = () => {}, follows = false }) {
    Object.assign(this, { sets, onDraw, follows, step: 0, choice: recalledChoice() });
    byId("first").onchange = () => this.pick(0, Number(byId("first").value));
    byId("second").onchange = () => this.pick(1, Number(byId("second").value));
    byId("clock").onchange = () => this.choose({ inSteps: byId("clock").value === "" });
    byId("whole").onchange = () => this.choose({ whole: byId("whole").checked, zoom: null });
    byId("unzoom").onclick = () => this.choose({ zoom: null });
    byId("unzoomPlane").onclick = () => this.choose({ planeZoom: null });
    this.zoomsByDrag("history", () => this.span(), onPick);
    listenToDrags("plane", {
      isBox: true,
      onDrag: (...shares) => {
        const { xaxis, yaxis } = byId("plane").layout;
        this.choose({ planeZoom: [xaxis.range, yaxis.range].map((range, i) => shares[i].map((share) => within(range, share))) });
      },
      onDoubleClick: () => this.choose({ planeZoom: null }),
    });
    for (const id of ["history", "plane"]) onNewWidth(id, () => this.draw());
  }

  // For a plot over time, whose axis is `spanOf()`.
  zoomsByDrag(id, spanOf, onPick) {
    listenToDrags(id, {
      onClick: (share) => onPick(Math.round(within(spanOf(), share))),
      onDrag: (shares) => {
        const [from, to] = shares.map((share) => Math.round(within(spanOf(), share)));
        this.choose({ zoom: [from, Math.max(to, from + LEAST_SPAN)] });
      },
      onDoubleClick: () => this.choose({ zoom: null }),
    });
  }

  // A run has `stations`, and `verdict` once it is judged. `onAttack` is for the map.
  show(run, onAttack) {
    this.run = run;
    buildMap(run.stations, (station) => this.turnTo(station), onAttack);
  }

  // What the user has chosen is kept in the page's address, so that a reload or a link shows the same.
  choose(change) {
    Object.assign(this.choice, change);
    history.replaceState(null, "", `#${encodeURIComponent(JSON.stringify(this.choice))}`);
    this.draw();
  }

  turnTo(station) {
    if (station !== this.station) this.choose({ station: station.name, planeZoom: null });
  }

  // Shows a state in one of the two places. If it was in the other, they swap.
  pick(place, state) {
    const pair = this.pair.includes(state) && this.pair[place] !== state ? this.pair.toReversed() : this.pair.with(place, state);
    this.choose({ pair, planeZoom: null });
  }

  get station() {
    return this.run.stations.find((each) => each.name === this.choice.station) ?? this.run.stations[0];
  }

  get pair() {
    const { pair } = this.choice, count = this.station.states.length;
    return count > 2 && pair?.every((i) => Number.isInteger(i) && i >= 0 && i < count) ? pair : this.station.pair;
  }

  // The length of a step, if time is shown in seconds.
  get seconds() {
    return this.choice.inSteps ? null : this.station.seconds;
  }

  // To go after the number of the current step.
  get time() {
    return this.seconds ? `, at ${brief(this.step * this.seconds)} s` : "";
  }

  get mayFollow() {
    return this.follows && this.station.planned > FOLLOWED;
  }

  span() {
    const count = Math.max(1, ...this.run.stations.map((each) => each.steps.count));
    if (this.choice.zoom && this.choice.zoom[0] < count) return this.choice.zoom;
    if (!this.follows) return [0, count];
    if (!this.mayFollow) return [0, this.station.planned];
    return [this.choice.whole ? 0 : Math.max(0, count - FOLLOWED), Math.max(count, FOLLOWED)];
  }

  // Draws at most once at a time, and once more if it was asked meanwhile.
  async draw() {
    this.isStale = true;
    if (this.isDrawing || !this.run) return;
    this.isDrawing = true;
    try {
      while (this.isStale) {
        this.isStale = false;
        const { step } = this;
        this.onDraw();
        if (this.station) await this.drawStation();
        document.body.dataset.drawn = step;
        await new Promise(requestAnimationFrame);
      }
    } finally {
      this.isDrawing = false;
    }
  }

  drawStation() {
    const { station, step } = this, isOneOfSeveral = this.run.stations.length > 1;
    document.body.classList.toggle("watch", station.guard === "watch");
    setText("shownStation", isOneOfSeveral ? `Station ${station.name}` : "");
    drawMap(this.run.stations, station, step);
    drawFit(station);
    drawDesignVerdict(station);
    drawStory(station, step);
    this.drawChoices();
    return Promise.all([drawHistory(this), drawPlane(this)]);
  }

  drawChoices() {
    const { station, choice } = this;
    ["first", "second"].forEach((id, place) => {
      fill(id, [station.states, this.pair], () => station.states.map((name, i) => new Option(name, i, false, i === this.pair[place])));
    });
    fill("clock", [station.seconds, this.seconds], () => (station.seconds
      ? [new Option("in steps", ""), new Option(`in seconds, at ${brief(station.seconds)} s a step`, station.seconds, false, !choice.inSteps)]
      : []));
    byId("pair").hidden = station.states.length <= 2;
    byId("clock").hidden = !station.seconds;
    byId("following").hidden = !this.mayFollow;
    byId("whole").checked = Boolean(choice.whole);
    byId("unzoom").hidden = this.span() !== choice.zoom;
    byId("unzoomPlane").hidden = !choice.planeZoom;
  }
}

// The address may have been edited, so what has not the right shape is left out.
function recalledChoice() {
  const isPair = (value) => Array.isArray(value) && value.length === 2 && value.every(Number.isFinite);
  const isRange = (value) => isPair(value) && value[0] < value[1];
  try {
    const { run, station, pair, zoom, planeZoom, whole, inSteps } = JSON.parse(decodeURIComponent(location.hash.slice(1)));
    return {
      run, station, whole, inSteps,
      pair: isPair(pair) ? pair : null,
      zoom: isRange(zoom) ? zoom : null,
      planeZoom: planeZoom?.length === 2 && planeZoom.every(isRange) ? planeZoom : null,
    };
  } catch {
    return {};
  }
}

function showTitle(title) {
  byId("name").textContent = title;
  document.title = `safetrack: ${title}`;
}
