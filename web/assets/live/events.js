// What is there now, and the feed of events that led to it.

function nowCard(start) {
  const node = el("section.card.figures.now");
  const fact = (title, text, isQuiet) => figure(title, el(text == null ? "span.unknown" : isQuiet ? "span.faint" : "span", text ?? "unknown"));
  let shown = null;
  return {
    node,
    follow(scene) {
      const { places = [], states = {}, present = null } = scene ?? {};
      if (shown === (shown = JSON.stringify([places, states, present]))) return;
      fill(node,
        places.map(({ zone, text, is_occupied }) => fact(zone == null ? "In view" : `In ${zone}`, text, !is_occupied)),
        start.watched.includes("presence") && fact("Radar", present == null ? null : present ? "someone" : "nobody", !present),
        Object.entries(states).map(([name, state]) => fact(name, state === "unknown" ? null : state)));
      node.hidden = !node.childElementCount;
    },
  };
}

function feedCard(start) {
  const [list, aside, none] = [el("ol.feed"), el("span.faint"), el("p.faint", "Nothing has happened yet.")];
  list.setAttribute("aria-live", "polite");
  const entryNode = ({ kind, phase, at_s, cause, text, picture }, now_s) => {
    const when = start.simulated_clock ? clock(at_s) : timeOfDay(new Date(Date.now() - 1000 * (now_s - at_s)));
    const thumbnail = picture ? Object.assign(el("img.thumbnail"), { src: picture, alt: "" }) : el("i.thumbnail");
    const time = Object.assign(el("time", when), { title: `${clock(at_s, 1)} into the run` });
    return tinted(el(`li.${phase}`, thumbnail, el("span", text), time), cause ? "bad" : KIND_COLOURS[kind]);
  };
  return {
    node: card("happenings", "Events", aside, none, list),
    follow({ entries, most, withheld }, now_s) {
      list.prepend(...entries.map((entry) => entryNode(entry, now_s)).reverse());
      while (list.childElementCount > most) list.lastChild.remove();
      none.hidden = list.childElementCount > 0;
      aside.textContent = withheld ? `${number(withheld)} more were past the rate limit` : "";
    },
  };
}

function timeOfDay(date) {
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString() : date.toLocaleString([], { dateStyle: "short", timeStyle: "short" });
}
