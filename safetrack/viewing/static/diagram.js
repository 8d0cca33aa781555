// Puts the story on the page: the design's verdict, the diagram of plant, attacker and controller, and its words.

function drawDesignVerdict(station) {
  const verdict = station.designVerdict;
  byId("trust").hidden = !verdict;
  if (!verdict) return;
  byId("trust").classList.toggle("grave", !verdict.trusted);
  fill("trust", [station.name, verdict, station.designNotes, whyUncovered(station), reasonsFor(station), station.isWatch], () => {
    const [reason, ...more] = reasonsFor(station), first = paragraph(reason);
    first.prepend(pill(trustIn([station])), " ");
    const lines = [first, ...more.map((text) => paragraph(`Also: ${text}`))];
    if (verdict.ranges && !isOutdated(station)) lines.push(paragraph(verdict.ranges, "ranges"));
    const warnings = [station.isWatch ? "" : verdict.out_of_reach, doubtsElsewhere(station), whyUncovered(station)];
    lines.push(...warnings.filter(Boolean).map((text) => paragraph(text, "warning")));
    return [...lines, ...(station.designNotes ?? []).map((text) => paragraph(text, "hint"))];
  });
}

function drawFit(station) {
  const fit = fitOf(station);
  byId("fit").hidden = !fit;
  fill("fit", fit, () => (fit ? [pill(fit), " ", ...prose(fit.detail)] : []));
}

function drawStory(station, k) {
  const story = storyAt(station, k);
  for (const [id, name] of [["measurement", "measurement"], ["actuation", "input"]]) {
    byId(id).classList.toggle("attacked", story.attacked[id]);
    byId(id).querySelector("text").textContent = story.attacked[id] ? `${name} attacked` : name;
  }
  for (const [id, role] of Object.entries(story.roles)) {
    byId(id).classList.toggle("in-control", story.inControl === id);
    byId(id).querySelector(".state").textContent = role;
  }
  byId("attacker").classList.toggle("at-work", story.attacked.measurement || story.attacked.actuation);
  byId("controller").classList.toggle("alarmed", story.alarm);
  setText("headline", story.headline);
  setText("story", story.text);
  setText("preview", previewOf(station));
  setText("handOver", handOverCaption(station));
  setText("subject", `true ${station.noun}`);
}
