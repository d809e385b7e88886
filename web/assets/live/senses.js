// The live page's three panels: each modality's newest sample, with the answer that it got.

const UNTRAINED = "untrained: answer withheld";

const troubleText = (health) => (health && health.state !== "ok" ? [health.state, health.detail].filter(Boolean).join(": ") : health?.detail);

const isLost = (health) => health?.state === "down" || health?.state === "ended";

/** An update that had nothing new is no fault while a slow sensor's next reading is not yet due. */
function isOverdue(name, sense, update) {
  const period_s = sense.rate_hz ? 1 / sense.rate_hz : 0;
  return sense.seq !== update.seq && !update.held.includes(name) && update.time_s - sense.time_s > 1.5 * period_s;
}

/**
 * The frame around a panel, which says how old its sample is, and when it is missing or overdue.
 * `drawSample` is called for each new one, and `answerOf` gives the headline and the note as of now.
 */
function sensePanel(name, title, body, drawSample, answerOf) {
  const [source, status, answer, age] = [el("span.source"), el(".status"), el(".answer"), el("span.faint.since")];
  const node = tinted(card(`sense.${name}`, title, [source, age], el(".stage", body, status), answer), name);
  let shown_seq = null;
  return {
    node,
    show({ start, senses }) {
      source.title = source.textContent = start.sources[name];
      if (senses[name] && senses[name].seq !== shown_seq) drawSample(senses[name]);
      shown_seq = senses[name]?.seq;
    },
    follow({ update, senses: { [name]: sense }, words }, health, now_s) {
      const isOld = Boolean(sense) && (isLost(health[name]) || isOverdue(name, sense, update));
      node.classList.toggle("old", isOld);
      node.classList.toggle("empty", !sense);
      status.hidden = sense && !isOld;
      fill(status, el("b", sense ? `Nothing new for ${wholeDuration(now_s - sense.time_s)}` : "No sample yet"), troubleText(health[name]));
      if (!sense) return;
      age.textContent = ago(now_s - sense.time_s);
      if (!sense.output) return fill(answer, el(".headline.faint", "no answer"), el(".problem", sense.error));
      if (sense.output.untrained) return fill(answer, el(".headline.faint", UNTRAINED));
      const [headline, note] = answerOf(sense, words, now_s);
      fill(answer, headline, el(".faint", note));
    },
  };
}

function imagePanel() {
  const picture = Object.assign(el("img"), { alt: "The newest frame" });
  const frame = el(".frame");
  // The detector skips still scenes, so its boxes may come from an earlier frame.
  const areEarlier = (sense) => sense.boxes_age_s > sense.done_s - sense.time_s + 0.5;
  return sensePanel("image", "Camera", frame, (sense) => {
    picture.src = sense.picture;
    const named = namedBoxes(sense.boxes ?? []);
    const boxes = (sense.boxes ?? []).map((box) => boxNode(areEarlier(sense) ? ".box.earlier" : ".box", box, named.includes(box)));
    fill(styled(frame, { "--ratio": sense.width / sense.height }), picture, boxes);
  }, (sense) => {
    const label = sense.label && `looks like ${sense.label}, ${percent(sense.output.confidence)}`;
    const when = sense.boxes && areEarlier(sense) && `dashed: as of ${duration(sense.boxes_age_s)} earlier`;
    const headline = sense.boxes ? el(".headline", sense.objects) : el(".headline.faint", "objects unknown");
    return [headline, [label, when].filter(Boolean).join(" · ")];
  });
}

function boxNode(spec, box, isNamed) {
  const edges = { left: box.left, top: box.top, right: 1 - box.right, bottom: 1 - box.bottom };
  const node = el(spec, isNamed && el("span", box.label));
  node.title = `${box.label}, ${percent(box.score)}`;
  node.classList.toggle("high", box.top < 0.06);
  node.classList.toggle("far", box.left > 0.85);
  return styled(node, Object.fromEntries(Object.entries(edges).map(([side, share]) => [side, `${100 * share}%`])));
}

/** Where names would cover one another, only the surest box shows its own. */
function namedBoxes(boxes) {
  const named = [];
  for (const box of [...boxes].sort((a, b) => b.score - a.score)) {
    if (!named.some((other) => Math.abs(other.left - box.left) < 0.1 && Math.abs(other.top - box.top) < 0.045)) named.push(box);
  }
  return named;
}

function audioPanel() {
  const picture = Object.assign(el("img"), { alt: "A spectrogram of the newest window" });
  const mel = (hz) => Math.log1p(hz / 700);
  const marks = [0.5, 1, 2, 4].map((khz) => styled(el("span", `${khz} kHz`), { bottom: `${(100 * mel(1000 * khz)) / mel(8000)}%` }));
  const length = el("span.length");
  return sensePanel("audio", "Microphone", el(".spectrogram", picture, marks, length), (sense) => {
    picture.src = sense.picture;
    length.textContent = `${duration(sense.duration_s)} of sound`;
  }, (_, words, now_s) => {
    // Commands are heard between updates too, so the newest word need not be in the picture.
    const [newest, ...before] = [...words].reverse();
    if (!newest) return [el(".headline.faint", "no words yet")];
    const note = before.length ? `before: ${before.map(([, said]) => said).join(" · ")}` : "";
    return [el(".headline", `“${newest[1]}”`, el("small", ago(now_s - newest[0]))), note];
  });
}

function signalPanel() {
  const axis = new TimeAxis();
  const radar = radarView();
  const forecasts = el(".forecasts");
  let columns = null;
  return sensePanel("signal", "Radar and signal", el(".split", radar.node, forecasts), (sense) => {
    const forecast = sense.output?.forecast;
    const names = sense.history.map(([name]) => name);
    if (JSON.stringify(names) !== columns) {
      columns = JSON.stringify(names);
      axis.destroy();
      fill(forecasts, names.map((name, index) => forecastRow(axis, name, index === names.length - 1)));
    }
    let range = [-1, 0];
    sense.history.forEach(([name, past], index) => {
      const column = forecast?.columns.indexOf(name) ?? -1;
      const ahead = (rows) => (column < 0 ? [] : rows.map((row) => row[column]));
      const [median, low, high] = ["median", "low", "high"].map((key) => ahead(forecast?.[key]));
      const times = [...past.map((_, at) => (at + 1 - past.length) / sense.rate_hz), ...median.map((_, at) => (at + 1) * forecast.step_s)];
      const joined = past.map((value, at) => (at === past.length - 1 && median.length ? value : null));
      axis.charts[index].set(times, [...past, ...median.map(() => null)], ...[median, high, low].map((line) => [...joined, ...line]));
      const spread = Math.max(...past) - Math.min(...past);
      forecasts.children[index].querySelector(".name b").textContent = reading(past.at(-1), spread / 100);
      if (times.length > 1) range = [times[0], times.at(-1)];
    });
    axis.span(...range);
    radar.show(sense.points, forecast);
  }, (sense) => {
    const { forecast, record, note } = sense.output;
    const points = sense.points ? count(sense.points.x.length, "point") : null;
    if (!forecast) return [el(".headline.faint", "no forecast"), note ?? points];
    const band = `median and ${percent(forecast.band[1] - forecast.band[0])} band`;
    return [el(".headline", `next ${duration(forecast.median.length * forecast.step_s)}`, el("small", band)), [points, forecastRecordText(record)].filter(Boolean).join(" · ")];
  });
}

function forecastRow(axis, name, isLast) {
  const edge = { colour: "signal", width: 0 };
  const more = (options) => {
    Object.assign(options.axes[0], { space: 36, values: (_, ticks) => ticks.map((tick) => (!isLast ? "" : tick ? number(tick, "s") : "now")) });
    Object.assign(options.axes[1], { space: 16 });
    return options;
  };
  const lines = [{ colour: "local", width: 1.25 }, { colour: "signal" }, edge, edge];
  const chart = new Chart(axis, lines, { band: [2, 3], fromZero: false, exact: true, bare: !isLast, named: true, more });
  return el(isLast ? ".row.labelled" : ".row", chart.node, el("span.name", name, " ", el("b")));
}

/** The newest frame's points from above, with the sensor at the foot and the forecast path of their mean. */
function radarView() {
  const canvas = el("canvas");
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", "The radar's points, seen from above");
  const node = Object.assign(el(".radar", canvas), { hidden: true });
  let points = null;
  let path = [];
  let reach = { side: 1, ahead: 2, behind: 0 }; // only grows, so that the view holds still

  function paint() {
    const { clientWidth: width, clientHeight: height } = node;
    if (!points || !width) return;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const ctx = canvas.getContext("2d");
    ctx.scale(devicePixelRatio, devicePixelRatio);
    const scale = Math.min((width / 2 - 8) / reach.side, (height - 32) / (reach.ahead + reach.behind));
    const at = (x, y) => [width / 2 + x * scale, height - 16 - (y + reach.behind) * scale];
    const circle = (centre, radius) => (ctx.beginPath(), ctx.arc(...centre, radius, 0, 2 * Math.PI));
    const ring_m = Math.ceil(height / scale / 7);
    Object.assign(ctx, { font: AXIS_FONT, strokeStyle: "#ffffff22", fillStyle: "#ffffff88", textAlign: "center" });
    for (let range_m = ring_m; range_m * scale < height + width; range_m += ring_m) {
      circle(at(0, 0), range_m * scale);
      ctx.stroke();
      if (at(0, range_m)[1] > 16) ctx.fillText(`${range_m} m`, width / 2, at(0, range_m)[1] - 4);
    }
    ctx.fillRect(width / 2 - 7, at(0, 0)[1] - 2, 14, 4);
    ctx.fillStyle = "#b9a2ffcc";
    points.x.forEach((x, index) => (circle(at(x, points.y[index]), 3), ctx.fill()));
    if (!path.length) return;
    Object.assign(ctx, { strokeStyle: "#fff", lineWidth: 1.75, lineJoin: "round" });
    ctx.beginPath();
    for (const [x, y] of path) ctx.lineTo(...at(x, y));
    ctx.stroke();
    circle(at(...path.at(-1)), 4.5);
    ctx.stroke();
  }

  new ResizeObserver(paint).observe(node);
  return {
    node,
    show(newPoints, forecast) {
      points = newPoints;
      node.hidden = !points;
      if (!points) return;
      const [x, y] = ["x", "y"].map((name) => forecast?.columns.indexOf(name) ?? -1);
      path = x < 0 || y < 0 ? [] : forecast.median.map((row) => [row[x], row[y]]);
      const widest = (old, values) => Math.max(old, ...values);
      reach = { side: widest(reach.side, points.x.map(Math.abs)), ahead: widest(reach.ahead, points.y), behind: widest(reach.behind, points.y.map((value) => -value)) };
      paint();
    },
  };
}
