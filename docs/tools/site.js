// Tells each cell its column's heading, for the phone's layout in site.css.
addEventListener("DOMContentLoaded", () => {
  for (const cell of document.querySelectorAll("table.docutils td")) {
    const heading = cell.closest("table").tHead?.rows[0].cells[cell.cellIndex].textContent.trim();
    if (heading) cell.dataset.heading = heading;
  }
});

// In the search, a heading that is exactly the query comes first. Sphinx would rank a key such as defence.tau
// no higher than any page that has both of its words. This listens on the document, to come before the search does.
document.addEventListener("DOMContentLoaded", () => {
  if (typeof Scorer === "undefined") return; // only the search page has one
  const query = new URLSearchParams(location.search).get("q")?.trim();
  Scorer.score = ([, title, , , score]) => {
    const heading = title.split(" > ").at(-1);
    if (heading === query) return score + 200; // plant.c is not plant.C
    return heading.toLowerCase() === query?.toLowerCase() ? score + 100 : score;
  };
});
