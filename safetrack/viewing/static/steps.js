// The steps of a run, and ways to thin them for drawing that lose no peak and no event.

const BUCKETS = 600;

class Steps {
  constructor() {
    this.count = 0;
    this.columns = {};
  }

  async add(packed, first = 0) {
    const text = atob(packed.content), bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    const table = new Float32Array(await new Response(stream).arrayBuffer());
    const count = first + packed.count;
    packed.columns.forEach((name, index) => {
      let column = this.columns[name] ?? new Float32Array(0);
      if (column.length < count) {
        const grown = new Float32Array(Math.max(count, 2 * column.length));
        grown.set(column);
        column = grown;
      }
      column.set(table.subarray(index * packed.count, (index + 1) * packed.count), first);
      this.columns[name] = column;
    });
    this.count = count;
  }

  at(name, k) {
    return k < this.count ? this.columns[name]?.[k] ?? NaN : NaN;
  }

  // Calls `visit(start, end)` for each bucket of the steps within [from, to].
  buckets([from, to], visit) {
    const first = Math.max(0, Math.floor(from)), end = Math.min(this.count, Math.ceil(to) + 1);
    const width = Math.max(1, Math.ceil((to - from) / BUCKETS));
    for (let start = first; start < end; start += width) visit(start, Math.min(start + width, end));
  }

  // The steps with the least and the greatest value; -1 where all are empty.
  extremes(name, start, end) {
    const values = this.columns[name];
    let low = -1, high = -1;
    for (let k = start; k < end; k++) {
      if (Number.isNaN(values[k])) continue;
      if (low < 0 || values[k] < values[low]) low = k;
      if (high < 0 || values[k] > values[high]) high = k;
    }
    return [low, high];
  }

  line(name, span) {
    const x = [], y = [];
    this.buckets(span, (start, end) => {
      for (const k of new Set(this.extremes(name, start, end).sort((a, b) => a - b))) {
        x.push(k < 0 ? start : k);
        y.push(k < 0 ? null : this.at(name, k));
      }
    });
    return { x, y };
  }

  // The value at one step of each bucket in which the flag is set.
  marked(name, flag, span) {
    const x = [];
    this.buckets(span, (start, end) => {
      const k = this.extremes(flag, start, end)[1];
      if (this.at(flag, k) === 1) x.push(k);
    });
    return { x, y: x.map((k) => this.at(name, k)) };
  }

  // The first step at which a column has this value, or -1.
  firstWith(name, value = 1) {
    return this.columns[name]?.subarray(0, this.count).indexOf(value) ?? -1;
  }

  // The last step up to `k` at which a flag is set, or -1.
  lastWith(flag, k) {
    return this.columns[flag]?.lastIndexOf(1, k) ?? -1;
  }

  // One closed outline for each stretch in which the band exists.
  band(lowName, highName, span) {
    const x = [], y = [];
    let stretch = [];
    const close = () => {
      if (!stretch.length) return;
      for (const [k, , high] of stretch) { x.push(k); y.push(high); }
      for (const [k, low] of stretch.reverse()) { x.push(k); y.push(low); }
      x.push(null); y.push(null);
      stretch = [];
    };
    this.buckets(span, (start, end) => {
      const low = this.extremes(lowName, start, end)[0], high = this.extremes(highName, start, end)[1];
      if (low < 0) close();
      else stretch.push([start, this.at(lowName, low), this.at(highName, high)]);
    });
    close();
    return { x, y };
  }

  // The stretches [first, last] in which `holds(k)`. Those closer than a bucket merge, and none is left out.
  stretches(holds, [from, to]) {
    const found = [], gap = Math.max(1, (to - from) / BUCKETS);
    for (let k = Math.max(0, Math.floor(from)); k < Math.min(this.count, to + 1); k++) {
      if (!holds(k)) continue;
      if (found.length && k - found.at(-1)[1] <= gap) found.at(-1)[1] = k;
      else found.push([k, k]);
    }
    return found;
  }
}

// At how many steps a flag is set in any of these `Steps`.
function stepsWithAny(all, flag) {
  const those = all.filter((steps) => steps.firstWith(flag) >= 0), count = Math.max(0, ...those.map((steps) => steps.count));
  let sum = 0;
  for (let k = 0; k < count; k++) {
    if (those.some((steps) => steps.at(flag, k) === 1)) sum++;
  }
  return sum;
}
