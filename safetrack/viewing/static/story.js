// The diagram, and what is happening at one step in plain words.

const WHY_HANDED_OVER = {
  unsafe: "Its prediction could no longer promise safety.",
  index: "Going on blind would have made an emergency cost more.",
  unknown: "It cannot tell where the plant is.",
  policy: "This defence hands over instead of steering by prediction.",
};

const NO_READING = {
  still: ["A reading stands still", "It should have moved. The plant's side steers by prediction, away from the limits, to see whether its sensor answers."],
  doubted: ["A reading is not believed", "The plant cannot have got there in one step. Its side steers by prediction, and the network has no say."],
  lost: ["A reading was lost", "The device did not answer. Its prediction is shown, the plant's side steers by that, and the network has no say."],
  invalid: ["A reading is out of range", "No working sensor reads that. The plant's side steers by prediction, and the network has no say."],
  failed: ["A sensor has failed", "The plant gets its rest input, and the run ends. Whether it kept its limits is not known."],
};

function tell(view, sensor, input) {
  const { step: k, steps } = view, controller = view.word("controller_mode", k), plant = view.word("plant_mode", k);
  const reading = view.word("reading", k), steered = view.run.mode !== "none" || ["still", "failed"].includes(reading);
  if (NO_READING[reading] && steered) return NO_READING[reading];
  if (steps.at("violation", k) === 1) return ["A limit is violated", view.run.mode === "none" ? "This run has no defence, so nothing keeps the plant inside." : "The plant does not behave as its data and noise bound say, so the guarantees do not cover it."];
  if (steps.at("unrecorded", k) === 1) return ["This step was not recorded", "The plant went on, but its record lacks this step. Whether it kept its limits here is not known."];
  const why = controller === "handover" ? `The controller has handed over. ${WHY_HANDED_OVER[view.word("handover_reason", k)] ?? ""}` : "The plant got no input that is sure to be safe.";
  if (plant === "filtered") return ["The safety filter applies an input of its own", controller === "handover" ? why : "It has changed or replaced what the network delivered."];
  if (plant === "local") return ["The plant steers itself to the set-point", `${why} The plant's side follows the set-points that it was told${view.preview() && " ahead of time, in the preview"}, and needs no network.`];
  if (plant === "emergency") {
    const level = steps.at("emergency_level", k);
    if (!(level >= 0)) return ["The plant steers away from its limits", "It has broken the noise bound, or has started outside the safe set. The network has no say until plant and design agree again."];
    const where = level > 0 ? `It is at most ${level} steps from rest.` : level === 0 ? "It holds the plant at rest." : "";
    return ["The emergency controller has taken over", `${why} The plant's own controller needs no network. ${where}`];
  }
  const late = ["measurement_delivery", "actuation_delivery"].some((name) => view.word(name, k) === "late");
  if (late) return ["A message came too late", "It is genuine, but its step had passed, so it was not used."];
  if (plant === "hold") return ["No valid input has arrived", "The plant repeats its last input for now."];
  if (controller === "supervising") return ["Alarm: steering by prediction", "The controller does not believe what it receives. Its supervisor predicts where the plant must be, and steers from there."];
  if (steps.at("alarm", k) === 1) return ["Alarm", "The controller does not believe what it receives."];
  if (steps.at("alarm_unknown", k) === 1) return [sensor || input ? "Under attack" : "The plant obeys the network", "The controller has no record of this step, so whether it raised an alarm is not known."];
  if ((sensor || input) && view.run.mode === "none") return ["Under attack, with no defence", "Plant and controller believe whatever arrives."];
  if (sensor || input) return ["Under attack, not yet noticed", "What arrives is still plausible. The plant checks each input itself, and refuses any that could be unsafe."];
  if (steps.at("left_model", k) === 1) return ["The noise bound is broken", "The plant moved further than its data and noise bound allow, so the guarantees do not cover this step."];
  if (steps.at("attack_unknown", k) === 1) return ["No alarm", "The proxy's record is not whole, so whether it attacked this step is not known."];
  return ["All is normal", "The controller believes its measurements, and steers the plant to the reference."];
}

function drawStory(view) {
  const { step: k, steps } = view, begun = steps.count > 0;
  const sensor = steps.at("measurement_attacked", k) === 1, input = steps.at("actuation_attacked", k) === 1;
  const own = ["emergency", "local", "filtered"].includes(view.word("plant_mode", k));
  const node = (id, active, state) => {
    byId(id).classList.toggle("active", active);
    byId(id).querySelector(".state").textContent = state ?? "silent";
  };
  for (const [id, attacked, name] of [["measurement", sensor, "measurement"], ["actuation", input, "input"]]) {
    byId(id).classList.toggle("attacked", attacked);
    byId(id).querySelector("text").textContent = attacked ? `${name} attacked` : name;
  }
  node("attacker", sensor || input, sensor || input ? "at work" : steps.at("attack_unknown", k) === 1 ? "not recorded" : "idle");
  node("plant", own, { network: "obeying", hold: "holding input", emergency: "emergency", local: "to set-point", filtered: "filtering" }[view.word("plant_mode", k)]);
  node("controller", begun && !own, { tracking: "tracking", supervising: "predicting", handover: "handed over" }[view.word("controller_mode", k)]);
  byId("controller").classList.toggle("alarmed", steps.at("alarm", k) === 1);
  const [headline, story] = begun ? tell(view, sensor, input) : ["Waiting for the first step", "Plant and controller are greeting each other."];
  byId("headline").textContent = headline;
  byId("story").textContent = story;
}
