// The report: one run, or a comparison with a tab for each run.

const RUN_COLOURS = ["accent", "image", "audio", "signal", "bad", "local"];
const runColour = (index) => RUN_COLOURS[index % RUN_COLOURS.length];

/** The shortest kind of name that tells the runs apart. */
function runTitles(runs) {
  const kinds = [(run) => run.name, (run) => run.log.split("/")[0], (run) => run.log.split("/")[1], (run) => run.log];
  const distinct = kinds.map((kind) => runs.map(kind)).find((titles) => new Set(titles).size === runs.length);
  return distinct ?? runs.map((run, index) => `${index + 1}: ${run.log}`);
}

function comparisonView(runs, titles, axis) {
  const withBar = (valueOf, text) => (run, index) =>
    el("", text(valueOf(run), run), bar(valueOf(run) == null ? null : valueOf(run) / Math.max(...runs.map(valueOf)), runColour(index)));
  const estimated = (run) => (run.power_estimated ? el("span.faint", " estimated") : null);
  const columns = {
    Run: (run, index) => [el("b", titles[index]), !run.complete && el(".faint", "cut short")],
    "MAoI, measured": withBar((run) => run.maoi_measured, (value) => number(value)),
    Predicted: (run) => number(run.maoi_predicted),
    "Plain AoI": (run) => number(run.aoi_measured, "s"),
    Power: withBar((run) => run.power_w, (value, run) => [number(value, "W"), estimated(run)]),
    Budget: (run) => number(run.start.power_budget_w, "W"),
    "On the edge": (run) => percent(edgeShare(run)),
    Updates: (run) => `${number(run.updates)} in ${duration(run.duration_s)}`,
  };
  const rows = runs.map((run, index) => Object.values(columns).map((cell) => cell(run, index)));

  const overlay = (title, key, unit) => {
    const lines = titles.map((label, index) => ({ label, colour: runColour(index), dash: index >= RUN_COLOURS.length }));
    // Joining marks the times that a run does not have as undefined, which uPlot draws across.
    const joined = uPlot.join(runs.map(({ timeline }) => [timeline.updates.t, timeline.updates[key]]));
    return chartCard("overlay", title, new Chart(axis, lines, { unit, exact: true }).set(...joined));
  };
  const stepsTable = (title, key, format) => {
    const steps = [...new Set(runs.flatMap((run) => Object.keys(run[key]).filter((step) => run[key][step] > 0)))];
    const mean = (run, step) => (step in run[key] ? run[key][step] / run.updates_logged : null);
    const highest = Math.max(...runs.flatMap((run) => steps.map((step) => mean(run, step))));
    const cell = (value, index) => el("", format(value), bar(value == null ? null : value / highest, runColour(index)));
    const body = steps.map((step) => [STEP_TITLES[step] ?? step, ...runs.map((run, index) => cell(mean(run, step), index))]);
    const sums = runs.map((run) => el("b", format(perUpdate(run, run[key]))));
    return card("steps", title, null, el(".scrolls", table("even", ["Step", ...titles], [...body, [el("b", "Total"), ...sums]])));
  };
  const anyEstimated = runs.some((run) => run.power_estimated);
  const nodes = [
    card("compared", "Runs", null, table("stacks", Object.keys(columns), rows)),
    el(".pair", overlay("MAoI, mean so far", "measured"), overlay(`${powerTitle(anyEstimated)}, mean so far`, "mean_power", "W")),
    el(".pair", stepsTable("Time an update", "spent_s", duration), stepsTable("Energy an update, estimated", "spent_j", energy)),
  ];
  axis.span(0, Math.max(...runs.map((run) => run.timeline.to_s)));
  return nodes;
}

{
  const runs = JSON.parse(document.getElementById("data").textContent);
  const titles = runTitles(runs);
  const axis = new TimeAxis({ zoomable: true });
  const view = el(".stack");
  const views = runs.map((run, index) => [titles[index], () => runView(run, axis)]);
  if (runs.length > 1) views.unshift(["Comparison", () => comparisonView(runs, titles, axis)]);
  const tabs = views.map(([title], index) => Object.assign(el("button", title), { onclick: () => showView(index) }));

  function showView(chosen) {
    axis.destroy();
    axis.zoom(null);
    fill(view, views[chosen][1]());
    tabs.forEach((tab, index) => tab.setAttribute("aria-pressed", index === chosen));
  }

  const hint = el("span.faint.hint", "Drag across a plot to zoom; double-click to go back");
  const header = el("header", masthead("report", runs.length > 1 ? count(runs.length, "run") : runs[0].name, hint));
  const footer = el("footer", "Times count from the start of the run. Where updates outnumber pixels, lines show their means and ages their range.");
  document.body.append(el("main", header, runs.length > 1 && el("nav", tabs), view, footer));
  showView(0);
}
