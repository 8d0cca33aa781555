// The live page: fetches the new steps a few times a second, and sends the user's commands.

const POLL = 250, OVERLAP = 5; // in real time the controller's record can trail the plant's
const view = new View(), steps = new Steps();
let shownAttacks = "", playback = { speed: 1, paused: false }, sent = 0, showStatus = () => {};

// Says a refusal in the element `where`, and returns whether there was none.
async function send(route, command, where = "effect") {
  try {
    const reply = await fetch(route, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(command) });
    if (!reply.ok) byId(where).textContent = await reply.text();
    return reply.ok;
  } catch {
    byId(where).textContent = "The monitor does not answer.";
    return false;
  }
}

function showPlayback(current) {
  playback = current;
  byId("pause").textContent = playback.paused ? "Resume" : "Pause";
  if (document.activeElement !== byId("speed")) byId("speed").value = playback.speed;
}

async function changePlayback(change) {
  showPlayback({ ...playback, ...change });
  await send("pace", { speed: playback.speed, paused: playback.paused }, "answer");
  sent++;
}

// The sets of a pair are asked for when it is first shown.
async function fetchSets(i, j) {
  try {
    return (DATA.run.planes[`${i},${j}`] ??= await (await fetch(`plane?first=${i}&second=${j}`)).json());
  } catch {
    return undefined;
  }
}

// The names of the values that an attack can be aimed at.
const aims = (kind, channel) => (channel === "measurement" || kind === "push" ? DATA.run.states : DATA.run.inputs);

function offerAims() {
  const kind = byId("kind").value, names = DATA.aimed.includes(kind) ? aims(kind, byId("channel").value) : [];
  byId("only").replaceChildren(new Option("all", ""), ...names.map((name, i) => new Option(name, i)));
  byId("aim").hidden = names.length < 2;
}

function chooseKind() {
  const dish = DATA.menu[byId("kind").value];
  for (const option of byId("channel").options) option.disabled = !dish.channels.includes(option.value);
  if (!dish.channels.includes(byId("channel").value)) byId("channel").value = dish.channels[0];
  byId("sized").hidden = !dish.unit;
  byId("unit").textContent = `Size (${dish.unit})`;
  byId("size").value = dish.size;
  byId("effect").textContent = dish.effect;
  offerAims();
}

function showStarted(started, over) {
  if (shownAttacks === (shownAttacks = JSON.stringify([started, over]))) return;
  byId("started").replaceChildren(...started.toReversed().map(({ index, kind, channel, only, start, end }) => {
    const where = only !== null ? ` on ${aims(kind, channel)[only]}` : { measurement: " on the measurement", actuation: " on the input" }[channel] ?? "";
    const item = element("li", `${kind}${where}, ${end === null ? `from step ${start}` : `steps ${start} to ${end}`}`);
    if (end === null && !over) {
      item.append(Object.assign(element("button", "Stop", "quiet"), { onclick: () => send("stop", { index }) }));
    }
    return item;
  }));
}

async function poll() {
  const sentBefore = sent;
  let news;
  try {
    const reply = await fetch(`steps?from=${Math.max(0, steps.count - OVERLAP)}`);
    news = await reply.json();
  } catch {
    if (!byId("start").disabled) byId("status").textContent = `No contact since step ${view.step}`;
    byId("restart").disabled = true;
    return setTimeout(poll, 4 * POLL);
  }
  if (news.stamp !== DATA.stamp) return location.reload();
  const before = steps.count;
  await steps.add(news.steps, news.first);
  view.step = Math.max(0, steps.count - 1);
  view.followViolation(news.first);
  if (sent === sentBefore) showPlayback(news.pace); // else a click has overtaken this answer
  showStatus = () => {
    const running = `${news.pace.paused ? "Paused" : "Live"}: step ${view.step} of ${DATA.run.planned}${view.time()}`;
    byId("status").textContent = news.finished ? `Finished: ${steps.count} steps` : running;
  };
  showStatus();
  byId("start").disabled = byId("pause").disabled = news.finished;
  byId("restart").disabled = false;
  showNotices([...DATA.notices, ...(news.failure ? [`A node failed: ${news.failure}`] : [])]);
  showStarted(news.started, news.finished);
  if (steps.count !== before || !before) view.draw();
  setTimeout(poll, news.finished ? 4 * POLL : POLL);
}

showTitle(DATA.run);
view.show(DATA.run, steps);
view.sets = fetchSets;
view.onClock = () => { showStatus(); view.draw(); };
byId("pacing").hidden = !DATA.canPace;
byId("restarting").hidden = !DATA.canRestart;
byId("controls").hidden = !DATA.canPace && !DATA.canRestart;
byId("pause").onclick = () => changePlayback({ paused: !playback.paused });
byId("speed").onchange = () => changePlayback({ speed: Number(byId("speed").value) });
byId("mode").value = DATA.run.mode;
byId("fallback").value = DATA.run.fallback;
(byId("mode").onchange = () => { byId("fallback").disabled = byId("mode").value === "none"; })();
byId("restart").onclick = async () => {
  const restart = { mode: byId("mode").value, fallback: byId("fallback").value };
  if (await send("restart", restart, "answer")) byId("answer").textContent = "Saving this run, and starting the next…";
};
byId("channel").onchange = offerAims;
byId("kind").append(...Object.keys(DATA.menu).map((kind) => new Option(kind)));
byId("kind").onchange = chooseKind;
byId("order").onsubmit = (event) => {
  event.preventDefault();
  byId("effect").textContent = DATA.menu[byId("kind").value].effect;
  const only = byId("only").value === "" ? null : Number(byId("only").value);
  send("start", { kind: byId("kind").value, channel: byId("channel").value, size: Number(byId("size").value), only });
};
chooseKind();
poll();
