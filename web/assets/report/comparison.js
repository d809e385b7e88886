// The report's comparison of several runs.

const RUN_COLOURS = ["accent", "image", "audio", "signal", "bad", "local"];
const TIE_SHARE = 0.03; // a smaller difference may be chance
const BINDING_SHARE = 0.9; // a run that used less of its budget was held back by something else

const runColour = (index) => RUN_COLOURS[index % RUN_COLOURS.length];
const listOf = (items) => new Intl.ListFormat("en").format(items);
const sensorsOf = (run) => listOf(streamsOf(run.start).map(({ name, modality }) => name ?? modality));

/** Which run is at the better or greater end of a figure, in a sentence. Null unless two runs have it. */
function ranking(runs, titles, valueOf, format, { sign, lead, tie }) {
  const known = runs.map((run, index) => [valueOf(run), titles[index]]).filter(([value]) => value != null).sort((a, b) => sign * (b[0] - a[0]));
  if (known.length < 2) return null;
  const isTied = ([value]) => Math.abs(value - known[0][0]) <= TIE_SHARE * Math.abs(known[0][0]);
  if (known.every(isTied)) return `${tie}: ${listOf(known.map(([value]) => format(value)))}.`;
  const [last, lastTitle] = known.at(-1);
  return `${listOf(known.filter(isTied).map(([, title]) => title))} ${lead}: ${format(known[0][0])}, against ${format(last)} for ${lastTitle}.`;
}

function verdictCard(runs, titles) {
  const rank = (...rest) => ranking(runs, titles, ...rest);
  const differ = (describe) => new Set(runs.map(describe)).size > 1;
  const isSameSum = !differ((run) => String(streamsOf(run.start).map(({ modality, name }) => [modality, run.start.streams[name]?.weight])));
  const spans_s = runs.map((run) => run.duration_s).filter(Boolean);
  const isSameLength = Math.max(...spans_s) <= 1.1 * Math.min(...spans_s);
  const told = (run) => (isSameLength || run.events == null ? run.events : run.duration_s && (60 * run.events) / run.duration_s);
  const slack = titles.filter((_, index) => runs[index].power_w != null && runs[index].power_w < BINDING_SHARE * runs[index].start.power_budget_w);
  const sentences = [
    isSameSum && rank((run) => run.maoi_measured, (value) => `MAoI ${number(value)}`, { sign: -1, lead: "was freshest", tie: "They were about as fresh" }),
    rank(told, (value) => number(value, isSameLength ? "" : "a minute"), { sign: 1, lead: "told the most events", tie: "They told about as many events" }),
    rank((run) => run.power_w, (value) => number(value, "W"), { sign: 1, lead: "used the most power", tie: "They used about as much power" }),
  ];
  const notes = [
    slack.length > 0 && `${slack.length === runs.length ? "No budget binds" : `The budget does not bind for ${listOf(slack)}`}: part of it was left unspent, so a larger one would change little.`,
    isSameSum && differ((run) => String(Object.values(run.start.sources))) && "The runs had different inputs, which changes these figures too.",
  ];
  const sums = `MAoI is a sum over the sensors, and these runs sum different ones, so their MAoI and AoI cannot be compared. ${runs.map((run, index) => `${titles[index]}: ${sensorsOf(run)}.`).join(" ")}`;
  return [!isSameSum && el(".banner", sums), card("verdict", "In short", null, sentences.filter(Boolean).map((text) => el("p", text)), notes.filter(Boolean).map((text) => el("p.faint", text)))];
}

/** One time axis for all. Each run gets values at the others' times too, or a zoom between its own would show nothing. */
function joined(series) {
  const [times, ...columns] = uPlot.join(series);
  for (const column of columns) {
    let before = -1;
    for (let row = 0; row < times.length; row++) {
      if (column[row] === undefined) continue;
      for (let between = before + 1; before >= 0 && between < row; between++) {
        const share = (times[between] - times[before]) / (times[row] - times[before]);
        column[between] = column[before] === null || column[row] === null ? null : column[before] + share * (column[row] - column[before]);
      }
      before = row;
    }
  }
  return [times, ...columns];
}

function comparisonView(runs, titles, axis) {
  const extreme = (pick, valueOf) => pick(...runs.map(valueOf).filter((value) => value != null));
  const withBar = (valueOf, text, shareOf) => (run, index) =>
    el("", text(valueOf(run), run), bar(valueOf(run) == null ? null : shareOf(valueOf(run), valueOf) || 0, runColour(index)));
  const ofMost = (value, valueOf) => value / extreme(Math.max, valueOf);
  const estimated = (run) => (run.power_estimated ? el("span.faint", " estimated") : null);
  const columns = {
    Run: (run, index) => [el("b", titles[index]), !run.complete && el(".faint", "cut short")],
    "MAoI; lower is fresher": withBar((run) => run.maoi_measured, (value) => number(value), (value, valueOf) => extreme(Math.min, valueOf) / value),
    Predicted: (run) => number(run.maoi_predicted),
    "Plain AoI": (run) => number(run.aoi_measured, "s"),
    Events: withBar((run) => run.events, (value) => number(value), ofMost),
    Power: withBar((run) => run.power_w, (value, run) => [number(value, "W"), estimated(run)], ofMost),
    Budget: (run) => number(run.start.power_budget_w, "W"),
    Energy: (run) => energy(run.energy_j),
    "On the edge": (run) => percent(edgeShare(run)),
    Updates: (run) => `${number(run.updates)} in ${duration(run.duration_s)}`,
  };
  const rows = runs.map((run, index) => Object.values(columns).map((cell) => cell(run, index)));

  const overlay = (title, seriesOf, unit) => {
    const lines = titles.map((label, index) => ({ label, colour: runColour(index), dash: index >= RUN_COLOURS.length }));
    // Joining drops a row that repeats a time, as a gap's marker does.
    const distinct = ([times, values]) => [times.map((time, row) => (time === times[row - 1] ? time + 1e-4 : time)), values];
    return chartCard("overlay", title, new Chart(axis, lines, { unit, exact: true }).set(...joined(runs.map(({ timeline }) => distinct(seriesOf(timeline))))));
  };
  // For each second of the run. A total for each update would be largest in the run that makes the fewest.
  const stepsTable = (title, key, format) => {
    const steps = [...new Set(runs.flatMap((run) => Object.keys(run[key]).filter((step) => run[key][step] > 0)))];
    const rate = (run, amount) => (amount == null || !run.logged_s ? null : amount / run.logged_s);
    const highest = Math.max(...runs.flatMap((run) => steps.map((step) => rate(run, run[key][step]))));
    const cell = (value, index) => el("", format(value), bar(value == null ? null : value / highest, runColour(index)));
    const body = steps.map((step) => [STEP_TITLES[step] ?? step, ...runs.map((run, index) => cell(rate(run, run[key][step]), index))]);
    const sums = runs.map((run) => el("b", format(rate(run, Object.keys(run[key]).length ? total(run[key]) : null))));
    return card("steps", title, null, el(".scrolls", table("even", ["Step", ...titles], [...body, [el("b", "Total"), ...sums]])));
  };
  const milliwatts = (watts) => number(watts == null ? null : 1000 * watts, "mW");
  const anyEstimated = runs.some((run) => run.power_estimated);
  const nodes = [
    verdictCard(runs, titles),
    card("compared", "Runs", el("span.faint", "The freshest run has the longest MAoI bar"), table("stacks", Object.keys(columns), rows)),
    el(".pair", overlay("MAoI, mean so far", ({ updates }) => [updates.t, updates.measured]), overlay(`${powerTitle(anyEstimated)}, mean so far`, ({ power }) => [power.t, power.mean], "W")),
    el(".pair", stepsTable("Time in each second", "spent_s", duration), stepsTable("Power by step, estimated", "spent_j", milliwatts)),
  ];
  axis.span(0, Math.max(...runs.map((run) => run.timeline.to_s)));
  return nodes;
}
