// What is there now, and the feed of events that led to it.

function nowCard() {
  const node = el("section.card.figures.now");
  const fact = (title, text, isQuiet) => figure(title, el(text == null ? "span.unknown" : isQuiet ? "span.faint" : "span", text ?? "unknown"));
  const presence = (title, present) => fact(title, present == null ? null : present ? "someone" : "nobody", !present);
  let shown = null;
  return {
    node,
    /** `scenes` is [[name, scene]], where a node's only camera has no name. The first has the radar's part. */
    follow(scenes, has_presence) {
      const parts = scenes.map(([name, scene]) => [name, scene?.places ?? [], scene?.states ?? {}]);
      const { present = null, present_in = {} } = scenes[0][1] ?? {};
      if (shown === (shown = JSON.stringify([parts, has_presence, present, present_in]))) return;
      const titled = (name, title) => (name ? `${name}: ${title}` : title);
      fill(node,
        parts.map(([name, places]) => places.map(({ zone, text, is_occupied }) => fact(titled(name, zone == null ? "In view" : `In ${zone}`), text, !is_occupied))),
        has_presence && [presence("Radar", present), Object.entries(present_in).map(([zone, value]) => presence(`Radar: In ${zone}`, value))],
        parts.map(([name, , states]) => Object.entries(states).map(([set, state]) => fact(titled(name, set), state === "unknown" ? null : state))));
      node.hidden = !node.childElementCount;
    },
  };
}

function feedCard(start) {
  const [list, aside, none] = [el("ol.feed"), el("span.faint"), el("p.faint", "Nothing has happened yet.")];
  list.setAttribute("aria-live", "polite");
  const entryNode = (entry, now_s) => {
    const when = start.simulated_clock ? clock(entry.at_s) : timeOfDay(new Date(entry.time ?? Date.now() - 1000 * (now_s - entry.at_s)));
    return eventRow(entry, Object.assign(el("time", when), { title: `${clock(entry.at_s, 1)} into the run` }), entry.picture);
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
