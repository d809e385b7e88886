// The agent's live page.

const POLL_MS = 500;
const BUSY_POLL_MS = 200; // while a track moves
const HISTORY_POLL_MS = 5000;
const PANELS = { image: imagePanel, audio: audioPanel, signal: signalPanel };

function livePage({ start, areas }, header) {
  const streams = streamsOf(start);
  const modalities = MODALITIES.filter((name) => name in start.sources);
  const axis = new TimeAxis();
  const isWatched = start.watched.some((kind) => kind === "object" || kind === "state");
  const cameras = streams.filter((stream) => isWatched && stream.modality === "image").map((stream) => cameraPanel(start, stream, areas[stream.key]));
  const [now, feed] = start.watched.length ? [nowCard(), feedCard(start)] : [];
  const watch = feed && el(".watch", cameras.length > 0 && el(".cameras", cameras.map((camera) => camera.node)), el(".news", now.node, feed.node));
  const panels = modalities.filter((name) => !(cameras.length && name === "image")).map((name) => PANELS[name]());
  const senses = panels.length > 0 && el(".senses", panels.map((panel) => panel.node));
  const plots = [agesPlot(axis, streams), psiPlot(axis, modalities), powerPlot(axis, start)];
  const features = featuresPlot(axis, start);
  const [figures, notices] = [el("section.card.figures"), el("section.card")];
  // Unwatched, only the first camera has a picture here.
  const unwatched = !isWatched && streams.some((stream) => stream.name) && el("section.card.figures.now");
  let [plotted_ms, shownHealth] = [-Infinity, null];
  return {
    cameras,
    nodes: [watch, unwatched, figures, senses, el(".plots", plots.map((plot) => plot.node)), el(".pair", features.node, calibrationCard(start)), notices],
    show(state) {
      fill(figures, planFigures(start, state));
      if (unwatched) fill(unwatched, Object.entries(state.objects).map(([name, text]) => figure(name, text ?? el("span.unknown", "unknown"))));
      fill(notices, cardHead("Notices"), noticeList([...state.notices].reverse())).hidden = !state.notices.length;
      for (const panel of [...panels, ...cameras]) panel.show(state);
    },
    advance(state, news) {
      const { now_s, early, health } = news;
      const sceneOf = (key) => (key === "image" ? news.scene : news.scenes[key]);
      if (news.state || shownHealth !== JSON.stringify(health)) {
        shownHealth = JSON.stringify(health);
        fill(header, masthead("live", start.name, start.simulated_clock && pill("warn", "simulated clock"), healthPills(health, streams, state.update?.link)));
      }
      for (const camera of cameras) camera.follow(sceneOf(camera.stream.key), health[camera.stream.key]);
      for (const panel of panels) panel.follow(state, health, now_s);
      // Piped rows may turn out to be a plain series, which gives no presence and no events.
      const isRadar = start.watched.includes("presence") && Boolean(news.scene?.has_presence || state.senses.signal?.points);
      now?.follow(cameras.length ? cameras.map(({ stream }) => [stream.name, sceneOf(stream.key)]) : [[null, news.scene]], isRadar);
      feed?.follow(news.feed, now_s);
      if (watch) watch.hidden = start.watched.every((kind) => kind === "presence") && !isRadar;
      if (!news.state && performance.now() - plotted_ms < POLL_MS) return;
      plotted_ms = performance.now();
      for (const plot of [...plots, features]) plot.show(state.timeline, now_s, early);
      axis.span(state.timeline.from_s, Math.max(now_s, state.timeline.from_s + 10));
    },
  };
}

function healthPills(health, streams, link) {
  return Object.entries(health).map(([key, { state, detail, faults }]) => {
    const working = key === "edge" && state === "ok" && link ? linkText(link) : state;
    const text = [working, detail, faults ? count(faults, "fault") : null].filter(Boolean).join(" · ");
    return pill(state === "ok" && detail ? "warn" : STATE_COLOURS[state], el("b", titleOf(key, streams)), " ", text);
  });
}

function planFigures(start, { update, battery }) {
  if (!update) return figure("Plan", "Starting", "waiting for the first update");
  const where = update.place === "edge" ? "last computed on the edge server" : "last computed on this node";
  const fallback = update.fallback && el(".problem", `Computed here instead: ${update.fallback}`);
  const plan = figure("Plan", [`Every ${duration(update.interval_s)}`, el("small", where)], update.reason, fallback);
  plan.classList.add("wide");
  return [
    plan,
    figure("MAoI, measured", number(update.maoi_measured), `lower is fresher; predicted ${number(update.maoi_predicted)}`),
    figure("Plain AoI", number(update.aoi_measured, "s"), `mean over ${duration(update.done_s)}`),
    powerFigure(update.power_w, start),
    battery && batteryFigure(battery, update.done_s),
  ];
}

{
  const header = el("header", masthead("live", "Starting…"));
  const [step, past] = [el("p.banner"), historyCard()];
  const present = el(".stack", step);
  const tabs = [["Now", ""], ["History", "history"]].map(([title, hash]) => button(title, () => (location.hash = hash)));
  document.body.append(el("main", header, el("nav", tabs), present, past.node));
  const isHistory = () => location.hash === "#history";
  function showTab() {
    [present.hidden, past.node.hidden] = [isHistory(), !isHistory()];
    tabs.forEach((tab, index) => tab.setAttribute("aria-pressed", Boolean(index) === isHistory()));
    if (isHistory()) past.refresh();
  }
  addEventListener("hashchange", showTab);
  showTab();

  let [run, revision, state, page, feed] = [null, "", null, null, ""];
  const cameras = () => (isHistory() ? [] : page?.cameras ?? []);
  const pictures = () => cameras().map(({ stream, pictureId }) => [stream.key === "image" ? "picture" : stream.key, pictureId]);
  const path = () => `state?${new URLSearchParams([["have", revision], ["feed", feed], ...pictures()])}`;
  const pause_ms = () => (isHistory() ? HISTORY_POLL_MS : cameras().some((camera) => camera.isBusy()) ? BUSY_POLL_MS : POLL_MS);
  const askNow = poll(path, pause_ms, (news) => {
    if (page && news.run !== run) return location.reload();
    [run, revision, state] = [news.run, news.revision, news.state ?? state];
    step.textContent = `${news.step}…`;
    if (!state.start) return;
    if (!page) fill(present, (page = livePage(state, header)).nodes);
    if (news.state) page.show(state);
    page.advance(state, news);
    feed = news.feed.entries.at(-1)?.number ?? feed;
  });
  addEventListener("hashchange", askNow);
}
