// The agent's live page.

const POLL_MS = 500;
const BUSY_POLL_MS = 200; // while a track moves
const PANELS = { image: imagePanel, audio: audioPanel, signal: signalPanel };

function livePage({ start, areas }) {
  const modalities = MODALITIES.filter((name) => name in start.sources);
  const axis = new TimeAxis();
  const camera = start.watched.some((kind) => kind === "object" || kind === "state") ? cameraPanel(start, areas) : null;
  const [now, feed] = start.watched.length ? [nowCard(start), feedCard(start)] : [];
  const watch = feed && el(".watch", camera?.node, el(".news", now.node, feed.node));
  const panels = modalities.filter((name) => !(camera && name === "image")).map((name) => PANELS[name]());
  const senses = panels.length > 0 && el(".senses", panels.map((panel) => panel.node));
  const plots = [agesPlot(axis, modalities), psiPlot(axis, modalities), powerPlot(axis, start)];
  const [header, figures, notices] = [el("header"), el("section.card.figures"), el("section.card")];
  let plotted_ms = -Infinity;
  return {
    camera,
    nodes: [header, watch, figures, senses, el(".plots", plots.map((plot) => plot.node)), notices],
    show(state) {
      fill(header, masthead("live", start.name, start.simulated_clock && pill("warn", "simulated clock"), healthPills(state.update)));
      fill(figures, planFigures(start, state.update));
      fill(notices, cardHead("Notices"), noticeList([...state.notices].reverse())).hidden = !state.notices.length;
      for (const panel of [...panels, camera]) panel?.show(state);
    },
    advance({ timeline }, { now_s, early, scene, state, feed: events }) {
      camera?.follow(scene);
      now?.follow(scene);
      feed?.follow(events, now_s);
      if (!state && performance.now() - plotted_ms < POLL_MS) return;
      plotted_ms = performance.now();
      for (const plot of plots) plot.show(timeline, now_s, early);
      axis.span(timeline.from_s, Math.max(now_s, timeline.from_s + 10));
    },
  };
}

function healthPills(update) {
  return Object.entries(update?.health ?? {}).map(([name, { state, detail, faults }]) => {
    const working = name === "edge" && state === "ok" && update.link ? linkText(update.link) : state;
    const text = [working, detail, faults ? count(faults, "fault") : null].filter(Boolean).join(" · ");
    return pill(state === "ok" && detail ? "warn" : STATE_COLOURS[state], el("b", TITLES[name] ?? name), " ", text);
  });
}

function planFigures(start, update) {
  if (!update) return figure("Plan", "Starting", "waiting for the first update");
  const where = update.place === "edge" ? "last computed on the edge server" : "last computed on this node";
  const fallback = update.fallback && el(".problem", `Computed here instead: ${update.fallback}`);
  const plan = figure("Plan", [`Every ${duration(update.interval_s)}`, el("small", where)], update.reason, fallback);
  plan.classList.add("wide");
  return [
    plan,
    figure("MAoI, measured", number(update.maoi_measured), `predicted ${number(update.maoi_predicted)}`),
    figure("Plain AoI", number(update.aoi_measured, "s"), `mean over ${duration(update.done_s)}`),
    powerFigure(update.power_w, start),
  ];
}

{
  const main = document.body.appendChild(el("main", el("header", masthead("live", "Starting…"))));
  let [run, revision, state, page] = [null, "", null, null];
  let [picture, feed] = ["", ""];
  const path = () => `state?${new URLSearchParams({ have: revision, feed, ...(page?.camera && { picture }) })}`;
  poll(path, () => (page?.camera?.isBusy() ? BUSY_POLL_MS : POLL_MS), (news) => {
    if (page && news.run !== run) return location.reload();
    [run, revision, state] = [news.run, news.revision, news.state ?? state];
    if (!state.start) return;
    if (!page) fill(main, (page = livePage(state)).nodes);
    if (news.state) page.show(state);
    page.advance(state, news);
    [picture, feed] = [news.scene?.picture?.id ?? picture, news.feed.entries.at(-1)?.number ?? feed];
  });
}
