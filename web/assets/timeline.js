// The plots that the live page and the report share. Each has a `node`, and takes a timeline in `show`.

const STATE_COLOURS = { ok: "good", waiting: "warn", down: "bad", ended: "faint", local: "local", edge: "edge", fallback: "warn" };

const FEATURES = [
  ["i_img", "image", "Image change I"], ["r_img", "image", "Object coverage R"],
  ["v_sem", "audio", "Audio variation V"], ["d_sig", "signal", "Signal dynamics D"],
];

function agesPlot(axis, streams) {
  const hasNames = streams.some((stream) => stream.name);
  const charts = streams.map(({ key, modality }, index) =>
    new Chart(axis, [{ label: titleOf(key, streams), colour: modality, fill: true }], { unit: "s", exact: true, named: hasNames, bare: index < streams.length - 1 }));
  // Cameras share a colour, so their rows need names.
  const rows = charts.map((chart, index) => el(".row", chart.node, hasNames && el("span.name", titleOf(streams[index].key, streams))));
  rows.at(-1)?.classList.add("labelled");
  return {
    node: card("ages", "Age of each answer", el(".legend", charts.map((chart) => chart.legend)), el(".rows", rows)),
    /** `early` has the answers of an update that is still running, as [time_s, age_s]. */
    show(timeline, now_s, early = {}) {
      streams.forEach(({ key: name }, index) => {
        let { t, age } = timeline.ages[name] ?? { t: [], age: [] };
        let born_s = timeline.born_s[name];
        const [answered_s, age_s] = early[name] ?? [];
        if (born_s != null && answered_s > t.at(-1)) {
          [t, age] = [[...t, answered_s, answered_s], [...age, answered_s - born_s, age_s]];
          born_s = answered_s - age_s;
        }
        if (born_s == null || now_s <= t.at(-1)) charts[index].set(t, age);
        else charts[index].set([...t, now_s], [...age, now_s - born_s]);
      });
    },
  };
}

function psiPlot(axis, modalities) {
  const chart = new Chart(axis, modalities.map((name) => ({ label: TITLES[name], colour: name })));
  return {
    node: chartCard("psi", "Activity Ψ", chart),
    show: ({ updates }) => chart.set(updates.t, ...modalities.map((name) => updates[name])),
  };
}

function powerPlot(axis, start) {
  const lines = [
    { label: "Between updates", colour: "local", fill: true, stepped: "before", width: 1 },
    { label: "Mean", colour: "accent", width: 2 },
    { label: "Budget", colour: "bad", dash: true, width: 1.25 },
  ];
  const chart = new Chart(axis, lines, { unit: "W", steps: true });
  return {
    node: chartCard("power", powerTitle(start.power_estimated), chart),
    show: ({ power }) => chart.set(power.t, power.power, power.mean, start.power_budget_w),
  };
}

/** Small charts above one another, each with its name in its corner. */
function rowsCard(spec, title, aside, named) {
  const rows = named.map(([name, chart], index) =>
    el(index === named.length - 1 ? ".row.labelled" : ".row", chart.node, el("span.name", name)));
  return card(`multiples.${spec}`, title, el("span.faint", aside), el(".rows", rows));
}

function featuresPlot(axis, start) {
  const shown = FEATURES.filter(([, modality]) => modality in start.sources);
  const charts = shown.map(([, colour], index) => new Chart(axis, [{ colour, width: 1.5 }], { named: true, bare: index < shown.length - 1 }));
  const camera = streamsOf(start)[0]?.name;
  const named = shown.map(([, modality, name], index) => [[modality === "image" && camera ? `${name}, ${camera} ` : `${name} `, charts[index].values[0]], charts[index]]);
  return {
    node: rowsCard("features", "Features", "raw values", named),
    show: ({ features }) => shown.forEach(([key], index) => charts[index].set(features.t, features[key])),
  };
}

/** Rows of coloured spans: where each update was computed, and how each sensor and the link fared. */
function statesPlot(axis, states, streams) {
  const names = Object.keys(states);
  const paint = (plot) => {
    const { ctx, bbox } = plot;
    const x = (time_s) => Math.max(bbox.left, Math.min(bbox.left + bbox.width, plot.valToPos(time_s, "x", true)));
    const row = bbox.height / names.length;
    // Trouble is painted last and never thinner than two pixels, so that it shows at any zoom.
    for (const [state, colour] of Object.entries(STATE_COLOURS)) {
      ctx.fillStyle = cssColour(colour);
      names.forEach((name, index) => {
        for (const [from_s, to_s] of states[name].filter((span) => span[2] === state)) {
          if (to_s < axis.range[0] || from_s > axis.range[1]) continue;
          const width = Math.max(2 * devicePixelRatio, x(to_s) - x(from_s));
          ctx.fillRect(x(from_s), bbox.top + row * (index + 0.3), width, row * 0.4);
        }
      });
    }
  };
  const more = (options) => {
    options.scales.y.range = [0, names.length];
    Object.assign(options.axes[1], {
      grid: { show: false },
      splits: () => names.map((_, index) => names.length - index - 0.5),
      values: () => names.map((name) => titleOf(name, streams).slice(0, 14)),
    });
    options.hooks.draw = [paint];
    return options;
  };
  const chart = new Chart(axis, [{ colour: "faint" }], { more, exact: true }).set([0], null);
  styled(chart.node, { "flex-basis": `${28 + 22 * names.length}px` });
  const seen = new Set(Object.values(states).flat().map((span) => span[2]));
  const legend = el(".legend", [...seen].map((state) => tinted(el("span", state), STATE_COLOURS[state])));
  return card("states", "Place and health", legend, chart.node);
}
