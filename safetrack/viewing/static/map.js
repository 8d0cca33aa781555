// The map of a run with several stations: a tile for each, with its state and its link to the controller.

// `onShow(station)` is called on a click on a tile. If there is `onAttack(station)`, each tile has a button for it.
function buildMap(stations, onShow, onAttack) {
  byId("stations").hidden = stations.length < 2;
  byId("map").replaceChildren(...stations.map((station) => {
    const tile = byId("tile").content.firstElementChild.cloneNode(true);
    tile.querySelector(".name").textContent = station.name;
    tile.querySelector(".show").onclick = () => onShow(station);
    const attack = tile.querySelector(".attack");
    attack.hidden = !onAttack;
    attack.ariaLabel = `Attack the link of ${station.name}`;
    attack.onclick = () => onAttack(station);
    return tile;
  }));
}

function drawMap(stations, shown, k) {
  if (stations.length < 2) return;
  stations.forEach((station, index) => {
    const tile = byId("map").children[index], story = storyAt(station, k), button = tile.querySelector(".show");
    const hasViolated = station.steps.firstWith("violation") >= 0;
    tile.className = `tile ${story.briefly.kind}`;
    tile.querySelector(".state").textContent = story.briefly.text;
    tile.querySelector(".violated").hidden = !hasViolated;
    tile.querySelector(".distrusted").hidden = station.designVerdict?.trusted !== false;
    for (const [channel, isAttacked] of Object.entries(story.attacked)) tile.querySelector(`.${channel}`).classList.toggle("attacked", isAttacked);
    button.title = `${station.name}: ${story.headline}`;
    button.ariaPressed = String(station === shown);
  });
}
