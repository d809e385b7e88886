// The edge server's page. The server keeps no history, so the plots start when the page is opened.

const POLL_MS = 1000;
const HISTORY_ROWS = 300;

// A node of an earlier release sends no figures of its own, so the server's plan for it stands in.
const isOffloading = ({ own, plan }) => (own ? own.edge_jobs > 0 : plan?.place === "edge");

function placeText({ own, plan }) {
  const jobs = own ? own.edge_jobs + own.local_jobs : 0;
  if (jobs) return own.edge_jobs ? pill("edge", `${percent(Math.max(0.01, own.edge_jobs / jobs))} edge`) : pill("local", "local");
  return plan ? pill(plan.place, plan.place) : el("span.faint", "no plan yet");
}

function loadFigures({ load, agents, total_maoi }) {
  const offloading = agents.filter(isOffloading).length;
  return [
    figure("Agents", number(agents.length), `${number(offloading)} offloading`),
    figure("Fleet MAoI, predicted", number(total_maoi), "sum over the joint plan"),
    figure("Latency, median", duration(load.latency_p50_s), `95th percentile ${duration(load.latency_p95_s)}`),
    figure("Busy", percent(load.busy_share), `queue ${load.queued} of ${load.queue_limit}`, bar(load.busy_share, load.busy_share > 0.9 ? "bad" : "good")),
    figure("Served", number(load.served), `${number(load.shed)} shed, ${number(load.refused)} refused, ${number(load.failed)} failed`),
  ];
}

function agentTable({ agents, expiry_s }) {
  if (!agents.length) return el("p.faint", "No agent is connected. Start one with ", el("code", `maoi run --edge ${location.origin}`));
  const highest = Math.max(1, ...agents.flatMap((agent) => Object.values(agent.psi)));
  const rows = agents.map((agent) => {
    const { name, own, plan, psi, link, silent_s } = agent;
    const planned = { power_w: plan && plan.energy_j / plan.interval_s, power_budget_w: agent.power_budget_w, ...plan };
    const { power_w: watts, power_budget_w, interval_s, maoi } = own ?? planned;
    const weights = MODALITIES.map((modality) => tinted(el(".weight", number(psi[modality]), bar(modality in psi ? psi[modality] / highest : null, modality)), modality));
    return [
      [el("b", name), !own && el(".faint", "as planned, for its updates alone")],
      placeText(agent),
      duration(interval_s),
      number(maoi),
      el("", `${number(watts)} of ${number(power_budget_w, "W")}`, bar(watts == null ? null : watts / power_budget_w, watts > 1.02 * power_budget_w ? "bad" : "good")),
      el(".weights", weights),
      link ? linkText(link) : UNKNOWN,
      el(silent_s > expiry_s / 2 ? "span.problem" : "span", ago(silent_s)),
    ];
  });
  return table("stacks", ["Agent", "Place", "Interval", "MAoI", "Power", "Ψ image, audio, signal", "Link", "Last report"], rows);
}

{
  const axis = new TimeAxis();
  const rate = new Chart(axis, [{ label: "Served", colour: "accent", fill: true }], { unit: "/s" });
  const latencyLines = [{ label: "Median", colour: "accent" }, { label: "95th", colour: "signal" }, { label: "Queue", colour: "image" }];
  const latency = new Chart(axis, latencyLines, { format: duration });
  const [header, figures, agents] = [el("header", masthead("fleet", "Connecting…")), el("section.card.figures"), el("section.card")];
  const plots = el(".pair", chartCard("rate", "Updates a second", rate), chartCard("latency", "Seconds on the server", latency));
  const footer = el("footer");
  document.body.append(el("main", header, figures, plots, agents, footer));

  let history = [];
  poll(() => "fleet/view", () => POLL_MS, (view) => {
    const { load, uptime_s } = view;
    const last_s = history.at(-1)?.[0];
    if (uptime_s < last_s) history = [];
    else if (uptime_s > last_s + (5 * POLL_MS) / 1000) history.push([last_s, null, null, null, null]);
    history = [...history, [uptime_s, load.updates_per_s, load.latency_p50_s, load.latency_p95_s, load.queue_s]].slice(-HISTORY_ROWS);
    const column = (index) => history.map((row) => row[index]);
    rate.set(column(0), column(1));
    latency.set(column(0), column(2), column(3), column(4));
    axis.span(history[0][0], Math.max(uptime_s, history[0][0] + 20));

    fill(header, masthead("fleet", view.name, pill("good", `up ${duration(uptime_s)}`), pill("edge", count(view.replicas, "replica"))));
    fill(figures, loadFigures(view));
    fill(agents, cardHead("Agents"), agentTable(view));
    const networks = Object.values(view.networks).map(networkText).join(" · ");
    fill(footer, `Rates and latencies cover the last ${duration(load.window_s)}. An agent's place, MAoI and power cover its whole run, and its power may be estimated. `, networks);
  });
}
