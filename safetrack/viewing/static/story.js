// All that either page says of a run: what is happening at a step, who is in control, the verdict, and the captions.
// Nothing here touches the page. Each table is read from the top, and the first case that holds is told.

// What keeps a station from its last planned step, if anything does.
function cutShortBy(station) {
  if (station.ending?.how === "finished") return null;
  const endings = [station.ending, station.run.ending, station.isLeftBehind && { how: "silent" }];
  return endings.find((each) => each && each.how !== "finished") ?? null;
}

// What is known of one station at one step.
function momentOf(station, k) {
  const flag = (column) => station.flag(column, k), word = (column) => station.word(column, k);
  const ending = k >= station.lastStep ? cutShortBy(station) : null;
  return {
    station, k, flag, word,
    guard: station.guard,
    ending: ending?.how,
    cause: ending?.cause,
    plant: word("plant_mode"),
    controller: word("controller_mode"),
    reading: word("reading"),
    level: station.steps.at("emergency_level", k),
    isAttacked: flag("measurement_attacked") || flag("actuation_attacked"),
    isForged: flag("input_forged") && word("plant_mode") === "network",
  };
}

const firstThatHolds = (cases, ...facts) => cases.find(({ holds }) => holds(...facts));

// A headline or text is a string, or a function of the facts.
const told = (words, ...facts) => (typeof words === "function" ? words(...facts) : words);

// ---- What is happening

const atStep = ({ steps, lastStep }) => (steps.count ? `at step ${lastStep}` : "before its first step");

const WHY_HANDED_OVER = {
  unsafe: "Its prediction could no longer promise safety.",
  index: "Going on blind would have made an emergency cost more.",
  unknown: "It cannot tell where the plant is.",
  policy: "This defence hands over instead of steering by prediction.",
};

// Why the plant's side does not apply the network's input.
function whyOverruled(now) {
  const { station, k } = now;
  if (now.flag("filter_failed")) return "The safety filter has failed, and the paper's filter stands in for it.";
  if (now.controller === "handover") return sentences("The controller has handed over.", WHY_HANDED_OVER[now.word("handover_reason")]);
  if (now.word("actuation_delivery") !== "valid") return "No valid input has arrived.";
  if (now.guard === "other filter") return "The filter has changed or replaced the input that arrived.";
  if (station.steps.at("emergency_level", k - 1) > 0) return "Having taken over, it ignores the network until the plant is in a terminal set.";
  return "The verifier has refused the input that arrived.";
}

function whyViolated(now) {
  if (now.guard === "watch") return "The plant's own controller is steering. safetrack only watches.";
  if (now.guard === "nothing") return "This run has no defence, so nothing keeps the plant inside.";
  if (now.guard === "other filter") return "This run has another safety filter than the paper's, so the guarantees do not cover it.";
  return "The plant does not behave as its data and noise bound say, so the guarantees do not cover it.";
}

function lastAlarm({ station, k }) {
  const step = station.steps.lastWith("alarm", k);
  return step < 0 ? "" : `The last alarm was at step ${step}.`;
}

function otherViolation({ station, k }) {
  const before = station.steps.lastWith("violation", k), first = station.steps.firstWith("violation");
  if (before >= 0) return `A limit was last violated at step ${before}.`;
  return first >= 0 ? `A limit is violated later, at step ${first}.` : "";
}

const WHAT_STANDS_GUARD = {
  "verifier": "The plant's verifier checks each input, and refuses any that could be unsafe.",
  "other filter": "The plant's safety filter has let this input pass.",
};

const ONLY_SCORES = "The detector has fired, but nothing acts on its alarm.";
const GOES_ON_TRACKING = "The controller still believes its measurements, and tries to make up for the difference.";

const ENDINGS = [
  {
    holds: (now) => now.ending === "failed",
    headline: (now) => `${now.station.name ? `Station ${now.station.name}` : "The run"} failed ${atStep(now.station)}`,
    text: (now) => `The cause: ${now.cause}`,
  },
  {
    holds: (now) => now.ending === "stopped",
    headline: (now) => `The run was stopped ${atStep(now.station)}`,
    text: "It was interrupted, as by Ctrl-C. The plots show it up to there.",
  },
  {
    holds: (now) => now.ending === "out of contact",
    headline: (now) => `Contact was lost ${atStep(now.station)}`,
    text: "The page's server does not answer. The run has been stopped, or goes on unseen: its terminal says which.",
  },
  {
    holds: (now) => now.ending === "silent",
    headline: (now) => `No new step since step ${now.station.lastStep}`,
    text: "A node has been stopped or killed, or is held up. What the plant is doing is not known.",
  },
  {
    holds: (now) => !now.station.steps.count,
    headline: "Waiting for the first step",
    text: "The nodes are starting.",
  },
];

const READINGS = [
  {
    holds: (now) => now.reading === "failed",
    headline: "A sensor has failed",
    text: "The plant gets its rest input, and the run ends. Whether it kept its limits is not known.",
  },
  {
    holds: (now) => now.flag("violation") && now.reading !== "doubted",
    headline: "A limit is violated",
    text: whyViolated,
  },
  {
    holds: (now) => now.flag("unrecorded"),
    headline: "This step was not recorded",
    text: "The plant's node was down, or could not write. Whether the plant kept its limits here is not known.",
  },
  {
    holds: (now) => now.reading === "still",
    headline: "A reading stands still",
    text: (now) => sentences("It should have moved.", now.guard !== "watch" && "The plant's side steers by prediction, away from the limits, to see whether its sensor answers."),
  },
  ...[
    ["doubted", "A reading is not believed", "The plant cannot have got there in one step."],
    ["lost", "A reading was lost", "The device did not answer, so its prediction is shown."],
    ["invalid", "A reading is out of range", "No working sensor reads that."],
  ].map(([reading, headline, why]) => ({
    holds: (now) => now.reading === reading,
    headline,
    text: (now) => sentences(why, now.station.isDefended && "The plant's side steers by prediction, and the network has no say."),
  })),
];

const WATCHING = [
  {
    holds: (now) => now.flag("left_model"),
    headline: "The noise bound is broken",
    text: "The plant moved further than the design allows. In a run, the plant's side would have taken over here.",
  },
  {
    holds: (now) => now.word("actuation_delivery") === "rejected",
    headline: "The verifier would have refused this input",
    text: "The design cannot promise that it keeps the plant in the safe set. It was applied all the same, since safetrack only watches.",
  },
  {
    holds: (now) => now.station.steps.at("left_model", now.k) === 0,
    headline: "This step fits the design",
    text: (now) => sentences("The plant kept to the noise bound, and the verifier would have passed its input.", otherViolation(now)),
  },
  {
    holds: () => true,
    headline: "This step is not judged",
    text: (now) => (now.station.stateLimits ? "The estimator is still settling, as at the start or after a gap." : "There is no design to judge it by."),
  },
];

const PLANT_IN_CONTROL = [
  {
    holds: (now) => now.flag("input_lost"),
    headline: "An input was lost",
    text: "The device did not confirm it, so which input is acting is not known.",
  },
  {
    holds: (now) => now.plant === "filtered",
    headline: "The safety filter applies an input of its own",
    text: whyOverruled,
  },
  {
    holds: (now) => now.plant === "local",
    headline: "The plant steers itself to the set-point",
    text: (now) => sentences(
      whyOverruled(now),
      `The plant's side follows the set-points that it was told${now.station.preview ? " ahead of time, in the preview" : ""}, and needs no network.`,
    ),
  },
  {
    holds: (now) => now.plant === "emergency" && Number.isNaN(now.level),
    headline: "The plant steers away from its limits",
    text: "It has broken the noise bound, or is outside the safe set. The network has no say until plant and design agree again.",
  },
  {
    holds: (now) => now.plant === "emergency",
    headline: "The emergency controller has taken over",
    text: (now) => sentences(
      whyOverruled(now),
      now.level > 0 ? `The plant is at most ${counted(now.level, "step")} from a terminal set.` : "The plant is in a terminal set, and may still move within it.",
      "It keeps the limits, but does not follow the reference.",
    ),
  },
  {
    holds: (now) => now.plant === "hold",
    headline: "No valid input has arrived",
    text: (now) => sentences(now.word("actuation_delivery") === "late" && "A genuine one came after its step had passed.", "The plant repeats its last input."),
  },
];

const NETWORK_IN_CONTROL = [
  {
    holds: (now) => now.isForged && now.guard === "nothing",
    headline: "The attacker steers, with no defence",
    text: (now) => sentences("The plant applies the attacker's input, and nothing checks it.", now.flag("alarm") && ONLY_SCORES),
  },
  {
    holds: (now) => now.isForged,
    headline: (now) => (now.flag("alarm") ? "Alarm, but the attacker steers" : "The attacker steers"),
    text: (now) => sentences(
      now.controller === "handover" ? "The controller has handed over, but the attacker has replaced that message." : "The attacker has changed the controller's input.",
      now.guard === "verifier" ? "The verifier accepts the attacker's input, since it cannot take the plant out of the safe set." : WHAT_STANDS_GUARD[now.guard],
      now.flag("alarm") && now.controller === "tracking" && GOES_ON_TRACKING,
    ),
  },
  {
    holds: (now) => now.word("measurement_delivery") === "late",
    headline: "A message came too late",
    text: "The measurement is genuine, but its step had passed, so it was not used.",
  },
  {
    holds: (now) => now.controller === "supervising",
    headline: "Alarm: steering by prediction",
    text: "The controller has no measurement that it believes. Its supervisor predicts where the plant must be, and steers from there.",
  },
  {
    holds: (now) => now.flag("alarm") && now.guard === "nothing",
    headline: "Alarm, with no defence",
    text: ONLY_SCORES,
  },
  {
    holds: (now) => now.flag("alarm") && now.controller === "tracking",
    headline: "Alarm: another input is reported",
    text: `The plant has reported another input than was sent. ${GOES_ON_TRACKING}`,
  },
  {
    holds: (now) => now.flag("alarm"),
    headline: "Alarm",
    text: "The controller has no measurement that it believes.",
  },
  {
    holds: (now) => now.flag("alarm_unknown"),
    headline: (now) => (now.isAttacked ? "Under attack" : "The plant obeys the network"),
    text: "The controller has no record of this step, so whether it raised an alarm is not known.",
  },
  {
    holds: (now) => now.isAttacked && now.guard === "nothing",
    headline: "Under attack, with no defence",
    text: "Plant and controller believe whatever arrives.",
  },
  {
    holds: (now) => now.isAttacked,
    headline: "Under attack, with no alarm",
    text: (now) => sentences("The controller believes what arrives at this step.", lastAlarm(now), WHAT_STANDS_GUARD[now.guard]),
  },
  {
    holds: (now) => now.flag("left_model"),
    headline: "The noise bound is broken",
    text: "The plant moved further than its data and noise bound allow.",
  },
  {
    holds: (now) => now.flag("attack_unknown"),
    headline: "No alarm",
    text: "The proxy's record is not whole, so whether it attacked this step is not known.",
  },
  {
    holds: (now) => now.word("measurement_delivery") !== "valid",
    headline: "No valid measurement has arrived",
    text: "The controller goes on without it.",
  },
  {
    holds: (now) => now.flag("out_of_reach"),
    headline: "The reference is out of reach",
    text: (now) => sentences("The design cannot hold the plant there, so the controller can only steer it near.", otherViolation(now)),
  },
  {
    holds: (now) => now.station.run.verdict.kind !== "good",
    headline: "No attack or alarm at this step",
    text: (now) => sentences("The controller steers the plant to the reference.", otherViolation(now)),
  },
  {
    holds: () => true,
    headline: "All is normal",
    text: "The controller believes its measurements, and steers the plant to the reference.",
  },
];

// ---- Who does what

// Who chose the input that was applied: "plant", "attacker" or "controller". It is null where that is not known.
function inControl(now) {
  if (now.ending || !now.plant || now.guard === "watch") return null;
  if (now.plant !== "network") return "plant";
  if (now.isForged) return "attacker";
  const isProxyUnknown = Number.isNaN(now.station.steps.at("actuation_attacked", now.k));
  return isProxyUnknown && now.flag("alarm_unknown") ? null : "controller";
}

const PLANT_DOES = { network: "obeying", hold: "repeating input", emergency: "emergency", local: "to set-point", filtered: "filtering" };
const CONTROLLER_DOES = { tracking: "tracking", supervising: "predicting", handover: "handed over" };

function rolesAt(now) {
  if (now.ending || !now.station.steps.count) return { plant: "", attacker: "", controller: "" };
  const quiet = now.flag("attack_unknown") ? "not recorded" : "idle";
  return {
    plant: PLANT_DOES[now.plant] ?? "not recorded",
    attacker: now.isAttacked ? "at work" : quiet,
    controller: CONTROLLER_DOES[now.controller] ?? "not recorded",
  };
}

// A word or two for the map, and the kind of its colour.
const BRIEFLY = [
  { holds: (now) => now.ending === "failed", kind: "bad", text: "failed" },
  { holds: (now) => now.ending === "stopped", kind: "unknown", text: "stopped" },
  { holds: (now) => now.ending || !now.plant, kind: "unknown", text: "no record" },
  { holds: (now) => now.reading === "failed", kind: "bad", text: "sensor failed" },
  { holds: (now) => now.flag("violation"), kind: "bad", text: "violation" },
  { holds: (now) => now.plant !== "network", kind: "plant", text: (now) => PLANT_DOES[now.plant] },
  { holds: (now) => now.isForged, kind: "attacker", text: "attacker steers" },
  { holds: (now) => now.flag("alarm"), kind: "alarm", text: "alarm" },
  { holds: (now) => now.flag("alarm_unknown"), kind: "unknown", text: "obeying" },
  { holds: () => true, kind: "calm", text: "tracking" },
];

function storyAt(station, k) {
  const now = momentOf(station, k), isOver = Boolean(now.ending);
  const steering = now.guard === "watch" ? WATCHING : [...PLANT_IN_CONTROL, ...NETWORK_IN_CONTROL];
  const situation = firstThatHolds([...ENDINGS, ...READINGS, ...steering], now), briefly = firstThatHolds(BRIEFLY, now);
  return {
    headline: told(situation.headline, now),
    text: told(situation.text, now),
    briefly: { kind: briefly.kind, text: told(briefly.text, now) },
    inControl: inControl(now),
    roles: rolesAt(now),
    alarm: !isOver && now.flag("alarm"),
    attacked: { measurement: !isOver && now.flag("measurement_attacked"), actuation: !isOver && now.flag("actuation_attacked") },
  };
}

// ---- The verdict on a whole run

const VERDICTS = [
  { holds: (run, steps) => steps("violation"), kind: "bad", text: (run, steps) => `Limits violated at ${counted(steps("violation"), "step")}` },
  { holds: (run) => run.violated, kind: "bad", text: "Limits violated" },
  { holds: (run) => run.stations.some((each) => each.ever("reading", "failed")), kind: "bad", text: "A sensor failed" },
  { holds: (run) => run.ending?.how === "failed", kind: "bad", text: "The run failed" },
  { holds: (run) => run.stations.some((each) => each.ending?.how === "failed"), kind: "bad", text: "A station failed" },
  { holds: (run) => run.stations.some((each) => each.isLeftBehind), kind: "doubtful", text: "A station has no record" },
  { holds: (run, steps) => steps("unrecorded"), kind: "doubtful", text: (run, steps) => `Limits unknown at ${counted(steps("unrecorded"), "step")}` },
  { holds: (run) => !run.ending && !run.partial && !run.stations.some((each) => each.steps.count), kind: "", text: "No step yet" },
  { holds: (run) => !run.stations.some((each) => each.steps.count), kind: "doubtful", text: "No step on record" },
  { holds: (run) => !run.ending && run.stations.some((each) => !each.stateLimits), kind: "doubtful", text: "Limits unknown" },
  { holds: (run) => run.partial || ["out of contact", "silent"].includes(run.ending?.how), kind: "doubtful", text: "No violation on record" },
  { holds: (run) => run.ending?.how === "stopped", kind: "doubtful", text: "No violation until it was stopped" },
  { holds: (run) => run.stations.some((each) => each.word("reading", each.lastStep) === "still"), kind: "doubtful", text: "A sensor is in doubt" },
  { holds: (run, steps) => steps("unread"), kind: "good", text: "No limit violated at any step with a reading" },
  { holds: () => true, kind: "good", text: "No limit violated" },
];

function verdictOn(run) {
  const steps = (flag) => stepsWithAny(run.stations.map((each) => each.steps), flag);
  const { kind, text } = firstThatHolds(VERDICTS, run, steps);
  return { kind, text: told(text, run, steps) };
}

// Of runs that each have their verdict.
function verdictOnAll(runs) {
  const share = (kind) => runs.filter((run) => run.verdict.kind === kind).length;
  if (share("bad")) return { kind: "bad", text: `${share("bad")} of ${runs.length} runs violated a limit or failed` };
  if (share("good") < runs.length) return { kind: "doubtful", text: `${runs.length - share("good")} of ${runs.length} runs in doubt` };
  return { kind: "good", text: `No limit violated in ${runs.length} runs` };
}

// It kept the limits, and has the least tracking error. Only runs of one plant, reference and length are ranked.
function isBest(run, runs) {
  const qualifies = (each) => each.verdict.kind === "good" && typeof each.error === "number";
  return runs.every((each) => each.task === run.task) && qualifies(run) && runs.filter(qualifies).every((each) => run.error <= each.error);
}

// ---- The design, and the captions

const isOutdated = (station) => station.watch?.fits === false;

function reasonsFor(station) {
  const { trusted, reasons } = station.designVerdict;
  return trusted && isOutdated(station) ? ["It was trusted when it was made, but this watch speaks against it."] : reasons;
}

function trustIn(stations) {
  const verdicts = stations.map((each) => each.designVerdict);
  if (verdicts.some((each) => each?.trusted === false)) return { kind: "bad", text: "Design not to be trusted" };
  if (stations.some(isOutdated)) return { kind: "doubtful", text: "Design no longer fits" };
  return verdicts.length && verdicts.every(Boolean) ? { kind: "good", text: "Trusted design" } : { kind: "doubtful", text: "Design unknown" };
}

// Why even a trusted design promises nothing for this run, if that is so.
function whyUncovered(station) {
  if (station.guard === "watch") return "";
  if (station.guard === "nothing") return "This run has no defence, so the design's guarantees do not cover it.";
  if (station.guard === "other filter") return "Another safety filter than the paper's decides the input, so the design's guarantees do not cover this run.";
  const breaks = stepsWithAny([station.steps], "left_model");
  return breaks ? `The plant broke the noise bound at ${counted(breaks, "step")}, and there the guarantees end.` : "";
}

// Of a watch: whether the design still fits the process, and a count of each of its two marks.
function fitOf({ watch }) {
  if (!watch) return null;
  const [kind, text] = { true: ["good", "The design fits"], false: ["bad", "A new design is due"], null: ["doubtful", "Not judged yet"] }[watch.fits];
  const refused = watch.refused_inputs === null ? "" : `The verifier would have refused ${counted(watch.refused_inputs, "input")}.`;
  return { kind, text, detail: sentences(watch.sentence, refused) };
}

// Each station's design relies on the others keeping to theirs.
function doubtsElsewhere(station) {
  const names = station.run.stations.filter((each) => each !== station && each.designVerdict?.trusted === false).map((each) => each.name);
  return names.length ? `It relies on the other stations, and not to be trusted is the design of: ${names.join(", ")}.` : "";
}

const DEFENCE_NAMES = { "none": "no defence", "emergency-only": "emergency only", "watch": "watching: nothing is written" };

function titleOf(run) {
  const defence = DEFENCE_NAMES[run.mode];
  return defence ? `${run.name} (${defence})` : run.name;
}

function previewOf(station) {
  if (!station.knowsSetPoint || !station.preview) return "";
  return `Each input message also carries a preview: the reference for the next ${counted(station.preview, "step")}. So the plant's side can follow changes of the reference while the network is down.`;
}

function handOverCaption(station) {
  if (!station.ever("controller_mode", "handover")) return "";
  const fate = station.guard === "verifier" ? "which the plant's verifier refuses" : "which the safety filter takes for no input";
  return `The controller hands over by sending an input outside the limits, ${fate}.`;
}

const SAFE_SET_USE = {
  "verifier": "The verifier refuses any input that might take the plant out of it.",
  "other filter": "This run's filter need not keep to it.",
  "nothing": "Nothing keeps this run in it.",
  "watch": "Nothing keeps the plant in it while safetrack only watches.",
};

// What each thing in the plane means, by its name in the legend.
function planeCaptions(station) {
  return {
    "safe set": `From here the plant can be kept inside the limits for ever. ${SAFE_SET_USE[station.guard]}`,
    "cells": "In an emergency the plant steps down the levels of its cell, into that cell's terminal set.",
    "set-point": "The last reference that reached the plant's side, to fall back on.",
    "supervisor's set": `During an alarm: where the true ${station.noun} must be, if the inputs that were sent were applied.`,
    "at rest": "The input that holds each value, by the design's model. Away from this line the plant is moving or disturbed, or the model is off.",
  };
}

function planeNotes(station, { hasSets, hasCells }) {
  if (!hasSets) return station.stateLimits && station.states.length > 2 ? "Of so many states, the report holds the sets only for pairs that are near each other in the list." : "";
  return sentences(
    station.byOutputs && "The sets hold the predicted outputs. A true one may differ from its prediction by the noise bound.",
    station.shadows && `The sets have more dimensions than are drawn, so each is a shadow${hasCells ? ", and cells overlap" : ""}.`,
  );
}
