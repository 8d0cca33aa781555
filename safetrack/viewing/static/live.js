// The live page: fetches the new steps a few times a second, and sends the user's commands.

const POLL = 250; // milliseconds
const PATIENCE = 5; // with no new step for so many seconds, and as many periods, a run counts as silent

const run = { ...DATA.run, ending: null };
run.stations = DATA.stations.map((described, index) => new Station({ ...described, index, started: [], scheduled: [] }, run));
run.verdict = verdictOn(run);

const view = new View({ sets: fetchSets, onDraw: drawStatus, follows: true });
view.show(run, DATA.takesCommands ? attackLink : undefined);
const attackForm = new AttackForm(view), setPointForm = new SetPointForm(view);

let playback = { speed: 1, paused: false }, playbackChanges = 0, lastProgress = performance.now();

// The sets of a pair are asked for when it is first shown.
async function fetchSets(station, i, j) {
  try {
    station.planes[`${i},${j}`] ??= await (await fetch(`plane?station=${station.index}&first=${i}&second=${j}`)).json();
  } catch {
    // The plane is then drawn without them.
  }
  return station.planes[`${i},${j}`];
}

// From the map: with the kind and size that the form shows.
function attackLink(station) {
  view.turnTo(station);
  attackForm.showAims();
  byId("order").requestSubmit();
}

function statusText() {
  const { ending } = run, count = view.step + 1;
  if (ending?.how === "finished") return `Finished: ${counted(count, "step")}`;
  if (ending) return `${{ "stopped": "Stopped at", "failed": "Failed at", "out of contact": "No contact since", "silent": "Silent since" }[ending.how]} step ${view.step}`;
  return `${playback.paused ? "Paused" : "Live"}: step ${view.step} of ${view.station.planned}${view.time}`;
}

function drawStatus() {
  setText("status", statusText());
  pill(run.verdict, byId("verdict"));
  attackForm.showAims();
  setPointForm.show();
  listAttacks(run.stations);
}

// `isServed` is false once the server has gone.
function enableControls(isServed) {
  const goesOn = !run.ending || run.ending.how === "silent";
  for (const id of ["pacing", "attacking", "steering"]) byId(id).disabled = !goesOn;
  for (const button of byId("map").querySelectorAll(".attack")) button.disabled = !goesOn;
  byId("restarting").disabled = !isServed || !(goesOn || run.ending.how === "finished");
}

function showPlayback(current) {
  playback = current;
  setText("pause", playback.paused ? "Resume" : "Pause");
  if (document.activeElement !== byId("speed")) byId("speed").value = playback.speed;
}

async function changePlayback(change) {
  showPlayback({ ...playback, ...change });
  await send("pace", { speed: playback.speed, paused: playback.paused }, "answer");
  playbackChanges++;
  view.draw();
}

// Brings the first state to leave its limits into view, unless the user has chosen a pair.
function turnToViolation(station) {
  const k = station.steps.firstWith("violation");
  if (k < 0) return;
  const isOutside = ([low, high], i) => station.steps.at(`x${i}`, k) < low || station.steps.at(`x${i}`, k) > high;
  const state = station.stateLimits.findIndex(isOutside);
  if (state >= 0 && !station.pair.includes(state)) station.pair = [station.pair[0], state];
}

function isSilent(hasProgressed) {
  if (hasProgressed || playback.paused || !view.step) lastProgress = performance.now();
  return (performance.now() - lastProgress) / 1000 > PATIENCE * Math.max(1, DATA.period);
}

async function takeIn(news) {
  const stepsSoFar = () => run.stations.reduce((sum, each) => sum + each.steps.count, 0), before = stepsSoFar();
  await Promise.all(run.stations.map(async (station, index) => {
    const { steps, first, ...others } = news.stations[index];
    await station.steps.add(steps, first);
    Object.assign(station, others);
    turnToViolation(station);
  }));
  view.step = Math.min(...run.stations.filter((each) => !each.isLeftBehind).map((each) => each.lastStep));
  const hasProgressed = stepsSoFar() !== before;
  run.ending = isSilent(hasProgressed) && !news.ending ? { how: "silent" } : news.ending;
}

// The last steps are fetched again, since another node's record of them may have come late.
async function fetchNews() {
  const query = run.stations.map((each) => `from=${Math.max(0, each.steps.count - MOST_BEHIND)}`).join("&");
  try {
    return await (await fetch(`news?${query}`)).json();
  } catch {
    return null;
  }
}

// All that the plots and their words depend on, so that they are drawn only when it changes.
const standing = () => JSON.stringify([run.ending, playback, run.stations.map((each) => [each.steps.count, each.ending, each.started, each.scheduled])]);

async function poll() {
  const changesBefore = playbackChanges, before = standing(), news = await fetchNews();
  if (news && news.stamp !== DATA.stamp) {
    view.choose({ zoom: null, planeZoom: null });
    return location.reload();
  }
  if (news) {
    if (playbackChanges === changesBefore) showPlayback(news.pace); // else a click has overtaken this answer
    await takeIn(news);
  } else if (!run.ending || run.ending.how === "silent") {
    run.ending = { how: "out of contact" };
  }
  run.verdict = verdictOn(run);
  enableControls(Boolean(news));
  if (standing() !== before || !document.body.dataset.drawn) view.draw();
  setTimeout(poll, run.ending ? 4 * POLL : POLL);
}

function offerPlayback() {
  byId("pacing").hidden = !DATA.canPace;
  byId("pause").onclick = () => changePlayback({ paused: !playback.paused });
  byId("speed").onchange = () => changePlayback({ speed: Number(byId("speed").value) });
}

function offerRestart() {
  const showFallback = () => { byId("fallback").disabled = byId("mode").value === "none"; };
  byId("restarting").hidden = !DATA.canRestart;
  byId("mode").value = run.mode;
  byId("fallback").value = run.fallback;
  byId("mode").onchange = showFallback;
  showFallback();
  byId("restart").onclick = async () => {
    byId("restart").disabled = true;
    if (await send("restart", { mode: byId("mode").value, fallback: byId("fallback").value }, "answer")) setText("restart", "Restarting…");
    else byId("restart").disabled = false;
  };
}

showTitle(titleOf(run));
showNotices(DATA.notices);
byId("controls").hidden = !DATA.canPace && !DATA.canRestart;
byId("attacking").hidden = byId("operator").hidden = !DATA.takesCommands;
byId("noCommands").hidden = DATA.takesCommands;
offerPlayback();
offerRestart();
poll();
