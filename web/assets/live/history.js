// The events of this run and earlier ones, a day at a time. Days and hours are the browser's.

const HISTORY_PAGE = 100;
const HISTORY_FILTERS = { source: "Stream", kind: "Kind", label: "Label", zone: "Zone" };

function historyCard() {
  const date = Object.assign(el("input"), { type: "date", ariaLabel: "Day", onchange: () => date.value && showDay(new Date(`${date.value}T00:00`)) });
  const [earlier, later] = [["‹", "The last day with events before this"], ["›", "The next day with events"]]
    .map(([sign, ariaLabel]) => Object.assign(button(sign), { ariaLabel }));
  const chooser = (title, choose) => Object.assign(el("select"), { ariaLabel: title, onchange: (event) => (choose(event.target.value), (most = HISTORY_PAGE), load()) });
  const hour = chooser("Hour", (value) => (chosen.hour = value));
  const ends = fill(chooser("Ends", (value) => (chosen.ends = value)), new Option("Starts only", ""), new Option("With ends", "yes"));
  const filters = Object.entries(HISTORY_FILTERS).map(([key, title]) => [key, title, chooser(title, (value) => (chosen[key] = value))]);
  const [hours, list, note] = [el(".hours"), el("ol.feed.pictured"), el("p.faint")];
  const more = button("Show earlier ones", () => ((most += 4 * HISTORY_PAGE), load()));
  const controls = [el(".controls", earlier, date, later), hours, el(".controls", hour, filters.map((filter) => filter[2]), ends)];
  let [day, chosen, most, asked] = [null, {}, HISTORY_PAGE, 0];

  function showDay(moment) {
    day = new Date(moment.getFullYear(), moment.getMonth(), moment.getDate());
    date.value = [day.getFullYear(), day.getMonth() + 1, day.getDate()].map((part) => String(part).padStart(2, "0")).join("-");
    [chosen.hour, most] = ["", HISTORY_PAGE];
    return load();
  }

  async function load() {
    const end = new Date(day.getFullYear(), day.getMonth(), day.getDate() + 1);
    const query = { since: day / 1000, until: end / 1000, most, ...Object.fromEntries(Object.entries(chosen).filter(([, value]) => value)) };
    const turn = ++asked;
    const found = (await fetchJson(`history?${new URLSearchParams(query)}`)) ?? { problem: "The node did not answer." };
    if (turn === asked) paint(found);
    return found;
  }

  function paint({ problem, entries = [], matching = 0, hours: counts = [], choices = {}, earlier_s, later_s }) {
    const hourText = (index) => new Date(+day + 3.6e6 * index).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit" });
    const options = (select, all, pairs, value = "") => Object.assign(fill(select, new Option(all, ""), pairs.map((pair) => new Option(...pair))), { value });
    for (const [step, time_s] of [[earlier, earlier_s], [later, later_s]]) Object.assign(step, { disabled: time_s == null, onclick: () => showDay(new Date(1000 * time_s)) });
    for (const [key, title, select] of filters) {
      const names = [...new Set([...(choices[key] ?? []), chosen[key]])].filter(Boolean);
      options(select, `Any ${title.toLowerCase()}`, names.map((name) => [name, name]), chosen[key]).hidden = !chosen[key] && names.length < (key === "zone" ? 1 : 2);
    }
    for (const part of controls) part.hidden = Boolean(problem);
    options(hour, "All day", counts.map((starts, index) => [`From ${hourText(index)} (${starts})`, index]), chosen.hour);
    fill(hours, counts.map((starts, index) => {
      const column = el(String(index) === chosen.hour ? ".chosen" : "", styled(el("i"), { height: starts ? `${Math.max(8, (100 * starts) / Math.max(...counts))}%` : 0 }), index % 6 === 0 && el("span", hourText(index)));
      return Object.assign(column, { title: `From ${hourText(index)}: ${count(starts, "event")}`, onclick: () => ((chosen.hour = String(index) === chosen.hour ? "" : String(index)), load()) });
    }));
    const urlOf = (picture) => picture && ownUrl(`history/${picture.split("/").map(encodeURIComponent).join("/")}`);
    fill(list, entries.map((entry) => eventRow(entry, el("time", new Date(1000 * entry.time_s).toLocaleTimeString()), urlOf(entry.picture), true)));
    const isCut = entries.length < matching;
    more.hidden = !isCut || entries.length < most;
    note.textContent = problem ?? (!matching ? "No event was logged then." : isCut ? `The last ${number(entries.length)} of ${number(matching)}. Choose an hour to see others.` : "");
  }

  return {
    node: card("history", "History", null, controls, list, note, more),
    /** It opens on today, or else on the last day that has events. */
    async refresh() {
      if (day) return load();
      const today = await showDay(new Date());
      if (!today.matching && today.earlier_s) showDay(new Date(1000 * today.earlier_s));
    },
  };
}
