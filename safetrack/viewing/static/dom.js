// The page's data, and small helpers for its elements and texts.

const byId = (id) => document.getElementById(id);

const DATA = JSON.parse(byId("data").textContent);

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// A text as nodes, with what stands between two backticks as code. Nothing else in it is markup.
function prose(text) {
  return text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? element("code", part) : part));
}

function paragraph(text, className = "") {
  const made = element("p", "", className);
  made.append(...prose(text));
  return made;
}

const filledWith = new WeakMap();

// Fills an element with `build(content)`, unless it has that content already. So a redraw loses no click or selection.
function fill(id, content, build) {
  const target = byId(id), key = JSON.stringify(content);
  if (filledWith.get(target) === key) return;
  filledWith.set(target, key);
  target.replaceChildren(...build(content));
}

const setText = (id, text) => fill(id, text, prose);

function pill({ kind, text }, target = element("span", "")) {
  return Object.assign(target, { className: `pill ${kind}`, textContent: text });
}

// A cell is a text or an element.
function tableRow(cells, tag = "td") {
  const row = element("tr", "");
  for (const cell of cells) row.appendChild(element(tag, "")).append(cell);
  return row;
}

function showNotices(texts) {
  fill("notices", texts, () => texts.map((text) => paragraph(text, text.includes("WARNING:") ? "notice grave" : "notice")));
}

function onNewWidth(id, redraw) {
  let width = byId(id).clientWidth;
  new ResizeObserver(() => {
    const before = width;
    width = byId(id).clientWidth;
    if (width && width !== before) requestAnimationFrame(redraw);
  }).observe(byId(id));
}

const brief = (number) => String(Number(number.toPrecision(7)));

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// Joins the sentences that are there. One that does not apply is "".
const sentences = (...all) => all.filter(Boolean).join(" ");
