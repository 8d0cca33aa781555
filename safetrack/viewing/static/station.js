// One plant node with its link: what payload.py says of it, and its steps so far. Most runs have one.

const MOST_BEHIND = 5; // steps by which, in real time, one healthy node's record can trail another's

class Station {
  // The run has `ending` once it is over or out of contact, and so may one station before the others.
  constructor(described, run) {
    Object.assign(this, described);
    this.run = run;
    this.steps = new Steps();
  }

  get lastStep() {
    return Math.max(0, this.steps.count - 1);
  }

  // Whether the other stations have gone on without it.
  get isLeftBehind() {
    return this.run.stations.some((each) => each.steps.count > this.steps.count + MOST_BEHIND);
  }

  get noun() {
    return this.byOutputs ? "output" : "state";
  }

  get isWatch() {
    return this.mode === "watch";
  }

  // What stands between the network and the actuator: "verifier", "other filter" or "nothing"; or "watch".
  get guard() {
    if (this.isWatch) return "watch";
    if (this.mode === "none") return "nothing";
    return this.otherFilter ? "other filter" : "verifier";
  }

  get isDefended() {
    return this.guard === "verifier" || this.guard === "other filter";
  }

  // Whether the plant's side is told the set-point, to fall back on.
  get knowsSetPoint() {
    return this.fallback === "setpoint" && this.isDefended;
  }

  // Whether its supervisor steers by prediction during an alarm.
  get supervises() {
    return this.isDefended && this.mode === "full" && !this.knowsSetPoint;
  }

  flag(column, k) {
    return this.steps.at(column, k) === 1;
  }

  word(column, k) {
    return this.words[column][this.steps.at(column, k)];
  }

  // Whether a column of words has this word at any step.
  ever(column, word) {
    return this.steps.firstWith(column, this.words[column].indexOf(word)) >= 0;
  }
}
