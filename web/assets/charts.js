// Charts over uPlot. A null value is a gap in the line.

const AXIS_FONT = `11px ${getComputedStyle(document.body).fontFamily}`;
const TIME_STEPS_S = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800]
  .concat([1, 2, 3, 6, 12, 24, 48, 168, 720, 8760].map((hours) => hours * 3600));
const DARK = matchMedia("(prefers-color-scheme: dark)");

/** Charts that share a time axis. Dragging across one zooms them all; a double click goes back. */
class TimeAxis {
  constructor({ zoomable = false } = {}) {
    Object.assign(this, { zoomable, charts: [], whole: [0, 1], zoomed: null, onZoom: () => {}, key: String(Math.random()) });
  }

  get range() {
    return this.zoomed ?? this.whole;
  }

  span(from_s, to_s) {
    this.whole = [from_s, Math.max(to_s, from_s + 1e-3)];
    this.zoom(this.zoomed);
  }

  zoom(range) {
    this.zoomed = range;
    this.onZoom(range);
    for (const chart of this.charts) chart.draw();
  }

  destroy() {
    for (const chart of this.charts.splice(0)) chart.destroy();
  }
}

/**
 * lines: [{label, colour, dash, fill, stepped, width}]; one without a label stays out of the legend.
 * Options: unit or format, for the legend; band, the indices of the upper and lower line; fromZero; exact, never to average;
 * steps, if each value is the mean since the row before; bare, to hide the time labels; named, to leave room for a name; more, to change uPlot's options.
 */
class Chart {
  constructor(axis, lines, options = {}) {
    Object.assign(this, { axis, lines, options, data: [[], ...lines.map(() => [])] });
    this.node = el(".chart");
    this.values = lines.map(() => el("b"));
    this.legend = el(".legend", lines.map((line, index) =>
      line.label && tinted(el(line.dash ? "span.dashed" : "span", el("span", line.label), this.values[index]), line.colour)));
    this.resizes = new ResizeObserver(() => this.resize());
    this.resizes.observe(this.node);
    this.repaint = () => this.plot?.redraw(false, true);
    DARK.addEventListener("change", this.repaint);
    axis.charts.push(this);
  }

  /** Takes effect at the axis's next `span`. */
  set(times, ...columns) {
    this.data = [times, ...columns.map((column) => (Array.isArray(column) ? column : times.map(() => column)))];
    return this;
  }

  draw() {
    if (!this.plot) return;
    const [min, max] = this.axis.range;
    this.plot.setData(this.options.exact ? this.data : averaged(this.data, min, max, this.plot.width / 2, this.options.steps), false);
    this.plot.setScale("x", { min, max });
    this.showValues();
  }

  resize() {
    const size = { width: this.node.clientWidth, height: this.node.clientHeight };
    if (!size.width || !size.height) return;
    if (this.plot) this.plot.setSize(size);
    else {
      this.plot = this.node.plot = new uPlot({ ...size, ...this.plotOptions() }, this.data, this.node);
      if (this.axis.zoomable) this.zoomOnDrag(this.plot);
    }
    this.draw();
  }

  destroy() {
    this.resizes.disconnect();
    DARK.removeEventListener("change", this.repaint);
    this.plot?.destroy();
  }

  /** The legend reads the values under the pointer, or else the last ones. */
  showValues() {
    const pointed = this.plot.cursor.idx;
    this.values.forEach((node, line) => {
      const values = pointed == null ? this.data[line + 1] : this.plot.data[line + 1].slice(0, pointed + 1);
      const { unit, format = (value) => number(value, unit) } = this.options;
      node.textContent = format(values.findLast((value) => value !== undefined));
    });
  }

  plotOptions() {
    const { band, bare, named, fromZero = true, more = (options) => options } = this.options;
    const look = { stroke: () => cssColour("faint"), font: AXIS_FONT, ticks: { show: false }, gap: 4 };
    const grid = { stroke: () => cssColour("grid"), width: 1 };
    const timeLabels = (_, ticks, __, ___, step) => ticks.map((tick) => clock(tick, step < 1 ? 1 : 0));
    const yRange = (_, low, high) => {
      if (high == null) return [0, 1];
      const margin = 0.1 * (high - low) || 1e-3 * Math.abs(high) || 1;
      return fromZero ? [Math.min(0, low), high * 1.12 || 1] : [low - margin, high + margin];
    };
    return more({
      legend: { show: false },
      padding: [named ? 17 : 6, 14, bare ? 6 : 0, 0],
      scales: { x: { time: false }, y: { range: yRange } },
      axes: [
        { ...look, grid, size: bare ? 0 : 22, space: (_, __, ___, ____, width) => (width < 300 ? 52 : 72), incrs: TIME_STEPS_S, values: bare ? () => [] : timeLabels },
        { ...look, grid, size: (_, labels) => Math.max(46, 8 + 6.5 * Math.max(0, ...(labels ?? []).map((label) => label.length))), space: 22, values: (_, ticks) => tickLabels(ticks) },
      ],
      series: [{}, ...this.lines.map(seriesOptions)],
      bands: band ? [{ series: band.map((line) => line + 1), fill: () => `${cssColour(this.lines[band[0]].colour)}38` }] : [],
      cursor: {
        y: false,
        points: { show: false },
        sync: { key: this.axis.key, filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
        drag: { x: false, setScale: false },
        bind: { mousedown: () => null, dblclick: () => () => this.axis.zoom(null) },
      },
      hooks: { setCursor: [() => this.plot && this.showValues()] },
    });
  }

  /** uPlot's own drag knows only the mouse, and snaps to the plot's ends when it leaves. */
  zoomOnDrag(plot) {
    const { over } = plot;
    const across = ({ clientX }) => Math.max(0, Math.min(over.clientWidth, clientX - over.getBoundingClientRect().left));
    const select = (from, to) => plot.setSelect({ left: Math.min(from, to), width: Math.abs(to - from), top: 0, height: over.clientHeight }, false);
    styled(over, { "touch-action": "pan-y pinch-zoom" });
    over.onpointerdown = (press) => {
      const from = across(press);
      over.setPointerCapture(press.pointerId);
      over.onpointermove = (move) => select(from, across(move));
      over.onpointerup = (release) => {
        const range = [from, across(release)].sort((a, b) => a - b).map((x) => plot.posToVal(x, "x"));
        if (Math.abs(across(release) - from) >= 8 && range[1] - range[0] > 0.2) this.axis.zoom(range);
      };
    };
    over.onlostpointercapture = () => {
      over.onpointermove = over.onpointerup = null;
      select(0, 0);
    };
  }
}

/** As short as they can be, with no two alike. */
function tickLabels(ticks) {
  const short = ticks.map((value) => (Math.abs(value) >= 1e4 ? value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 }) : number(value)));
  const step = ticks.length > 1 ? ticks[1] - ticks[0] : 0;
  return step >= 0.01 * Math.max(...ticks.map(Math.abs)) ? short : ticks.map((value) => reading(value, step / 10));
}

function seriesOptions({ colour, dash, fill, stepped, width = 1.75 }) {
  return {
    width,
    stroke: () => cssColour(colour),
    fill: fill ? () => `${cssColour(colour)}24` : undefined,
    dash: dash ? [5 * devicePixelRatio, 4 * devicePixelRatio] : undefined,
    paths: stepped ? uPlot.paths.stepped({ align: stepped === "before" ? -1 : 1 }) : undefined,
    // A value between two gaps has no line, so it gets a dot.
    points: {
      show: false,
      size: width && 4,
      filter: (plot, line) => {
        const values = plot.data[line];
        if (!width) return null;
        const alone = [];
        values.forEach((value, at) => value != null && (!at || values[at - 1] === null) && (at + 1 === values.length || values[at + 1] === null) && alone.push(at));
        return alone.length ? alone : null;
      },
    },
  };
}

/** The rows in view, as about `limit` means: more points than pixels would paint a solid block. */
function averaged(data, from_s, to_s, limit, steps) {
  const times = data[0];
  const first = Math.max(0, times.findLastIndex((time) => time < from_s));
  const beyond = times.findIndex((time) => time > to_s);
  const end = beyond < 0 ? times.length : beyond + 1;
  const size = Math.ceil((end - first) / limit);
  if (size <= 1) return data.map((column) => column.slice(first, end));
  // A row that repeats its time with no value marks missing records. No mean reaches across it.
  const isGap = (row) => times[row] === times[row - 1] && data[1][row] === null;
  const groups = [];
  for (let row = first; row < end; row++) {
    const startsLine = row === first + 1 || isGap(row - 2); // the row before it is where its step begins
    if (row === first || isGap(row) || isGap(row - 1) || (steps && startsLine) || groups.at(-1).length === size) groups.push([]);
    groups.at(-1).push(row);
  }
  const weight = (row) => (steps && times[row] - times[row - 1]) || 1;
  const sum = (rows, value) => rows.reduce((total, row) => total + value(row), 0);
  return data.map((column, index) => groups.map((rows) => {
    if (steps && !index) return times[rows.at(-1)];
    const known = rows.filter((row) => column[row] != null);
    return known.length ? sum(known, (row) => column[row] * weight(row)) / sum(known, weight) : null;
  }));
}

const chartCard = (spec, title, chart) => card(spec, title, chart.legend, chart.node);
