// "Be the attacker": the form that starts an attack, and the list of the run's attacks.

const DOUBLE_CLICK = 1000; // milliseconds within which the same order again, by key or finger, is taken for a slip
const ON_CHANNEL = { measurement: " on the measurement", actuation: " on the input" };

// The names of the values that an attack can be aimed at.
const aimsOf = (station, kind, channel) => (channel === "measurement" || kind === "push" ? station.states : station.inputs);

class AttackForm {
  constructor(view) {
    this.view = view;
    this.aim = null; // by name, so that it outlasts a kind or channel that cannot use it
    this.last = { order: "", time: -Infinity };
    byId("kind").append(...Object.keys(DATA.menu).map((kind) => new Option(kind)));
    byId("kind").onchange = () => this.showKind();
    byId("channel").onchange = () => this.showAims();
    byId("only").onchange = () => { this.aim = byId("only").value ? byId("only").selectedOptions[0].text : null; };
    byId("start").onclick = (event) => event.detail < 2; // false cancels the second click of a double click
    byId("order").onsubmit = (event) => {
      event.preventDefault();
      this.start(event.timeStamp);
    };
    this.showKind();
  }

  showKind() {
    const offered = DATA.menu[byId("kind").value];
    for (const option of byId("channel").options) option.disabled = !offered.channels.includes(option.value);
    if (!offered.channels.includes(byId("channel").value)) byId("channel").value = offered.channels[0];
    byId("sized").hidden = !offered.unit;
    Object.assign(byId("size"), { value: offered.size, ariaInvalid: "false" });
    setText("unit", `Size (${offered.unit})`);
    setText("effect", offered.effect);
    setText("refusal", "");
    this.showAims();
  }

  showAims() {
    const kind = byId("kind").value;
    const names = DATA.aimed.includes(kind) ? aimsOf(this.view.station, kind, byId("channel").value) : [];
    fill("only", names, () => [new Option("all", ""), ...names.map((name, i) => new Option(name, i, false, name === this.aim))]);
    byId("aim").hidden = names.length < 2;
  }

  async start(time) {
    const size = numberIn(byId("size"), "refusal"), only = byId("only").value ? Number(byId("only").value) : null;
    if (size === null) return;
    const order = { kind: byId("kind").value, channel: byId("channel").value, size, only };
    const route = `start?station=${this.view.station.index}`, described = JSON.stringify([route, order]);
    if (described === this.last.order && time - this.last.time < DOUBLE_CLICK) return;
    this.last = { order: described, time };
    await send(route, order, "refusal");
  }
}

function describeAttack(station, { kind, channel, only, size, start, end, when }) {
  const aim = only === null ? undefined : aimsOf(station, kind, channel)[only];
  const what = `${kind}${size ? ` of ${size}` : ""}${aim ? ` on ${aim}` : ON_CHANNEL[channel] ?? ""}`;
  const { ending } = station.run, hasBegun = start !== null && start <= station.lastStep;
  if (!hasBegun && ending && ending.how !== "silent") return `${what}, never began`;
  if (start === null) return `${what}, once ${when}`;
  return `${what}, ${end === null ? `from step ${start}` : `steps ${start} to ${end}`}`;
}

// "running", "coming" or "over".
function stageOf({ start, end }, station, isOwn) {
  const { ending } = station.run, isRunOver = ending && ending.how !== "silent";
  if (isRunOver || (end !== null && (end < station.lastStep || isOwn))) return "over";
  return isOwn || (start !== null && start <= station.lastStep) ? "running" : "coming";
}

function attackItem({ text, stop }) {
  const item = element("li", text);
  if (!stop) return item;
  const button = item.appendChild(element("button", "Stop", "quiet"));
  button.onclick = (event) => {
    // By the second click of a double click, another attack's button may have moved here.
    if (event.detail < 2) send(`stop?station=${stop.station}`, { index: stop.index }, "refusal");
  };
  return item;
}

// Those that are running have a list of their own, which never scrolls.
function listAttacks(stations) {
  const all = stations.flatMap((station) => [...station.started.toReversed(), ...station.scheduled].map((attack) => {
    const isOwn = station.started.includes(attack), stage = stageOf(attack, station, isOwn);
    const text = `${stations.length > 1 ? `${station.name}: ` : ""}${describeAttack(station, attack)}${isOwn ? "" : " (the scenario's)"}`;
    return { stage, text, stop: isOwn && stage === "running" ? { station: station.index, index: attack.index } : null };
  }));
  for (const stage of ["running", "coming", "over"]) {
    const listed = all.filter((each) => each.stage === stage);
    fill(stage, listed, () => listed.map(attackItem));
    byId(stage).parentElement.hidden = !listed.length;
  }
}
