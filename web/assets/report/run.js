// The report's view of one run.

const STEP_TITLES = {
  resnet: "image network", ds2: "speech network", tft: "forecast network", encode: "encoding",
  queue: "queue at the server", server: "on the server", failed_offload: "failed offloads",
  watching: "watchers", looks: "looks between ticks",
};

const total = (amounts) => Object.values(amounts).reduce((sum, amount) => sum + amount, 0);
const perUpdate = (run, amounts) => (Object.keys(amounts).length ? total(amounts) / run.updates_logged : null);
const edgeShare = ({ jobs }) => (total(jobs) ? (jobs.edge ?? 0) / total(jobs) : null);

function runView(run, axis) {
  const { start, timeline } = run;
  const head = [cautions(run).map((text) => el(".banner", text)), el("section.card.figures", runFigures(run)), start.watched.length > 0 && eventCards(run)];
  if (!run.updates_logged) return [head, noticesCard(run), factsCard(run)];

  const modalities = MODALITIES.filter((name) => name in start.sources);
  const [ages, psi, power, features] = [agesPlot(axis, streamsOf(start)), psiPlot(axis, modalities), powerPlot(axis, start), featuresPlot(axis, start)];
  for (const plot of [ages, psi, power, features]) plot.show(timeline, timeline.to_s);
  const { t, measured, predicted, interval } = timeline.updates;
  const maoiLines = [{ label: "Measured", colour: "accent", width: 2.25 }, { label: "Predicted", colour: "local", dash: true }];
  const maoi = new Chart(axis, maoiLines).set(t, measured, predicted);
  const intervals = new Chart(axis, [{ label: "Planned", colour: "accent", stepped: true, fill: true }], { unit: "s" }).set(t, interval);
  const energyTitle = start.power_estimated ? "Where the energy went, estimated" : "Where the energy went; the split is estimated";
  const nodes = [
    head,
    el(".pair", chartCard("maoi", "MAoI, mean so far", maoi), power.node),
    ages.node,
    el(".pair", psi.node, chartCard("interval", "Interval", intervals)),
    statesPlot(axis, timeline.states, streamsOf(start)),
    el(".pair", stepsCard(run, "Where the time went", run.spent_s, duration, "accent"), stepsCard(run, energyTitle, run.spent_j, energy, "good")),
    el(".pair", features.node, run.forecasts && forecastsCard(run.forecasts, axis)),
    el(".trio", run.labels.length > 0 && labelsCard(run), "audio" in start.sources && wordsCard(run), factsCard(run), calibrationCard(start)),
    noticesCard(run),
  ];
  axis.span(Math.min(timeline.from_s, timeline.power.t[0] ?? Infinity), timeline.to_s);
  return nodes;
}

function cautions(run) {
  const absent = run.updates - run.updates_logged;
  return [
    !run.complete && "This log has no summary: the run was cut short, or is still going. Figures are as of its last update.",
    run.damaged_lines > 0 && `Skipped ${count(run.damaged_lines, "damaged line")}.`,
    absent > 0 && `The log lacks ${count(absent, "update")}. The headline means cover the whole run, and the rest covers what is logged.`,
    run.averaged && "This run is long, so neighbouring updates are merged in the plots. The CSV export has each one.",
  ].filter(Boolean);
}

function runFigures(run) {
  const ratio = run.maoi_measured != null && run.maoi_predicted ? run.maoi_measured / run.maoi_predicted - 1 : null;
  const against = ratio == null ? "" : `${(100 * Math.abs(ratio)).toFixed(1)}% ${ratio < 0 ? "below" : "above"} the `;
  return [
    figure("MAoI, measured", number(run.maoi_measured), `lower is fresher; ${against}predicted ${number(run.maoi_predicted)}`),
    figure("Plain AoI", number(run.aoi_measured, "s"), "summed over the sensors"),
    powerFigure(run.power_w, run.start),
    run.battery && batteryFigure(run.battery, run.duration_s),
    figure("Updates", number(run.updates), `in ${duration(run.duration_s)}${run.start.simulated_clock ? ", simulated clock" : ""}`),
    figure("On the edge server", percent(edgeShare(run)), `of the networks' runs; ${count(run.counts.fallbacks ?? 0, "failed offload")}`),
  ];
}

function stepsCard(run, title, amounts, format, colour) {
  const steps = Object.entries(amounts).filter(([, amount]) => amount > 0).sort((a, b) => b[1] - a[1]);
  const rows = steps.map(([step, amount]) =>
    [STEP_TITLES[step] ?? step, bar(amount / steps[0][1], colour), percent(amount / total(amounts)), format(amount / run.updates_logged)]);
  const body = rows.length ? table("shares", ["Step", "", "Share", "An update"], rows) : el("p.faint", "Unknown");
  return card("steps", title, el("span.faint", `${format(perUpdate(run, amounts))} an update`), body);
}

function forecastsCard({ columns, series, ahead_s, band, record }, axis) {
  const edge = { colour: "signal", width: 0 };
  const aside = `${duration(ahead_s)} ahead, median and ${percent(band[1] - band[0])} band${record ? `; ${forecastRecordText(record)}` : ""}`;
  return rowsCard("forecast", "Forecasts", aside, columns.map((name, index) => {
    const options = { band: [1, 2], fromZero: false, named: true, bare: index < columns.length - 1 };
    const chart = new Chart(axis, [{ colour: "signal", width: 1.5 }, edge, edge], options);
    return [name, chart.set(series.t, ...["median", "high", "low"].map((line) => series[line + index]))];
  }));
}

function eventCards({ start, starts, story, pictures, counts, events, summary }) {
  const isNamed = streamsOf(start).some((stream) => stream.name);
  const title = ([kind, label, zone, , source]) => {
    const thing = { command: `“${label}”`, state: `${zone}: ${label}` }[kind] ?? (kind === "presence" ? "radar presence" : label) + (zone == null ? "" : ` in ${zone}`);
    return isNamed && (kind === "object" || kind === "state") ? `${source}: ${thing}` : thing;
  };
  const rows = starts.map((row) => [title(row), bar(row[3] / starts[0][3], KIND_COLOURS[row[0]]), number(row[3])]);
  const withheld = total(summary?.events_withheld ?? {});
  const aside = el("span.faint", `${number(events)} in all${withheld ? `; ${number(withheld)} more were past the rate limit` : ""}`);
  const tally = card("starts", "Commonest events", aside, rows.length ? table("shares", ["Event", "", "Times"], rows) : el("p.faint", "None"));
  const list = el("ol.feed.pictured", story.map((entry) => {
    const when = entry.time && !start.simulated_clock ? timeOfDay(new Date(entry.time)) : clock(entry.at_s);
    const time = Object.assign(el("time", when), { title: `${clock(entry.at_s, 1)} into the run` });
    return eventRow(entry, time, entry.phase === "start" && pictures[entry.id], true);
  }));
  return el(".pair", tally, listCard("Events", story.length, counts.story, list));
}

const timedList = (entries) => el("ul.events", entries.map(([time_s, text]) => el("li", el("time", clock(time_s)), el("span", text))));

function labelsCard({ labels, labelled, guesses }) {
  const rows = labels.map(([label, times]) => [label, bar(times / labels[0][1], "image"), percent(times / labelled), number(times)]);
  return card("labels", "Commonest labels", guesses > 0 && el("span.faint", `${percent(guesses / labelled)} were guesses, and are left out`), table("shares", ["Label", "", "Share", "Updates"], rows));
}

function listCard(title, shown, all, list) {
  const aside = shown < all ? el("span.faint", `the last ${number(shown)} of ${number(all)}`) : null;
  return card("list", title, aside, shown ? list : el("p.faint", "None"));
}

const wordsCard = ({ words, counts }) =>
  listCard("Words", words.length, counts.words, timedList(words));

const noticesCard = ({ notices, counts }) => listCard("Notices", notices.length, counts.notice, noticeList(notices));

function factsCard({ start, summary, log }) {
  const modalityText = ({ answers, maoi, aoi }) => `${count(answers, "answer")}, MAoI ${number(maoi)}, AoI ${number(aoi, "s")}`;
  const sources = streamsOf(start).map(({ key, name, description }) => {
    const totals = name ? summary?.cameras[name] : summary?.modalities[key];
    return [name ?? TITLES[key], [description, el(".faint", start.understood[key]), totals && el(".faint", modalityText(totals))]];
  });
  const missed = Object.entries(summary?.missed ?? {}).map(([name, records]) => [`Missed by ${name}`, count(records, "record")]);
  const meter = [start.power_meter, el(".faint", `power is ${start.power_estimated ? "estimated" : "measured"}, ${start.idle_in_budget ? "with" : "above"} idle`)];
  const rows = [["Log", log], ["Started", start.started_at.replace("T", " ")], ...sources, ["Policy", start.policy], ["Power meter", meter], ...missed];
  return card("about", "The run", null, table("facts", ["", ""], rows));
}
