// Clicks and drags on a plot, by mouse or finger. Plotly's own would keep a finger from scrolling the page.

const LEAST_DRAG = 8; // pixels; a shorter one is a click

// Places are shares of the panel, from its left and its bottom: `onClick(x)` and `onDrag([left, right], [bottom, top])`.
// With `isBox` the drag is shown as a box, and otherwise as a band over the plot's whole height.
function listenToDrags(id, { onClick = () => {}, onDrag, onDoubleClick, isBox = false }) {
  const plot = byId(id), marker = byId("dragged");
  let panel = null, start = null;
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const placeOf = (event) => ({ x: clamp(event.clientX, panel.left, panel.right), y: clamp(event.clientY, panel.top, panel.bottom) });
  const boxTo = (end) => ({
    left: Math.min(start.x, end.x), right: Math.max(start.x, end.x), top: Math.min(start.y, end.y), bottom: Math.max(start.y, end.y),
  });
  const across = (x) => (x - panel.left) / panel.width, up = (y) => (panel.bottom - y) / panel.height;
  const finish = () => {
    start = null;
    marker.hidden = true;
  };

  plot.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary || !event.target.classList.contains("nsewdrag")) return;
    event.preventDefault();
    plot.setPointerCapture(event.pointerId); // the live page redraws what is under the pointer
    panel = event.target.getBoundingClientRect();
    start = placeOf(event);
  });
  plot.addEventListener("pointermove", (event) => {
    if (!start) return;
    const box = boxTo(placeOf(event)), { top, bottom } = isBox ? box : plot.getBoundingClientRect();
    marker.hidden = false;
    Object.assign(marker.style, { left: `${box.left}px`, width: `${box.right - box.left}px`, top: `${top}px`, height: `${bottom - top}px` });
  });
  plot.addEventListener("pointerup", (event) => {
    if (!start) return;
    const { left, right, top, bottom } = boxTo(placeOf(event));
    finish();
    if (right - left < LEAST_DRAG) onClick(across(left));
    else onDrag([across(left), across(right)], bottom - top < LEAST_DRAG ? [0, 1] : [up(bottom), up(top)]);
  });
  plot.addEventListener("pointercancel", finish);
  plot.addEventListener("dblclick", onDoubleClick);
}

// The value at a share of the way through a range.
const within = ([from, to], share) => from + share * (to - from);
