// Elements and formats that all pages share. Text only ever becomes a text node, never markup.
"use strict";

const UNKNOWN = "–";
const MODALITIES = ["image", "audio", "signal"];
const TITLES = { image: "Image", audio: "Audio", signal: "Signal", edge: "Edge", place: "Place" };
const KIND_COLOURS = { command: "audio", object: "image", presence: "signal", state: "accent" };

/** el("p.note.faint", "text", child, ...). Children that are null, undefined or false are left out. */
function el(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag || "div");
  node.classList.add(...classes);
  return fill(node, ...children);
}

function fill(node, ...children) {
  node.replaceChildren(...children.flat(3).filter((child) => child != null && child !== false));
  return node;
}

/** Styles go through the object model, since the content security policy forbids style attributes. */
function styled(node, properties) {
  for (const [name, value] of Object.entries(properties)) node.style.setProperty(name, value);
  return node;
}

const button = (content, onclick) => Object.assign(el("button", content), { type: "button", onclick });
const tinted = (node, colour) => styled(node, { "--tint": `var(--${colour})` });
const cssColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function number(value, unit = "") {
  if (value == null) return UNKNOWN;
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  const tiny = value !== 0 && Math.abs(value) < 1e-3;
  const text = tiny ? value.toExponential(1) : value.toLocaleString("en", digits);
  return unit ? `${text}\u00a0${unit}` : text;
}

const count = (value, noun) => `${value.toLocaleString("en")} ${noun}${value === 1 ? "" : "s"}`;
const percent = (share) => (share == null ? UNKNOWN : `${Math.round(100 * share)}%`);
const powerTitle = (estimated) => (estimated ? "Power, estimated" : "Power");

function duration(seconds) {
  if (seconds == null) return UNKNOWN;
  if (seconds > 0 && seconds < 1e-5) return `<${number(0.01, "ms")}`;
  if (seconds < 1) return number(seconds * 1000, "ms");
  if (seconds < 120) return number(seconds, "s");
  if (seconds < 7200) return number(seconds / 60, "min");
  return seconds < 172800 ? number(seconds / 3600, "h") : number(seconds / 86400, "days");
}

const wholeDuration = (seconds) => (seconds < 120 ? number(Math.max(0, Math.round(seconds)), "s") : duration(seconds));
const ago = (seconds) => `${wholeDuration(seconds)} ago`;

/** With the decimals that tell apart values which lie `step` apart: 1013.25, where `number` would say 1,013. */
function reading(value, step) {
  if (value == null) return UNKNOWN;
  if (!(step > 0)) return value.toLocaleString("en", { maximumSignificantDigits: 7 });
  const decimals = Math.max(0, Math.min(20, Math.ceil(-Math.log10(step) - 1e-9)));
  return (Number(value.toFixed(decimals)) + 0).toLocaleString("en", { maximumFractionDigits: decimals });
}

const energy = (joules) => (joules != null && joules < 1 ? number(joules * 1000, "mJ") : number(joules, "J"));

/** The time since the start, as 4:05 or 13:04:05. */
function clock(seconds, decimals = 0) {
  const rounded = Number(Math.abs(seconds).toFixed(decimals));
  const hours = Math.floor(rounded / 3600);
  const minutes = String(Math.floor(rounded / 60) % 60);
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${seconds < 0 && rounded ? "−" : ""}${hours ? `${hours}:${minutes.padStart(2, "0")}` : minutes}:${rest}`;
}

const linkText = (link) => `${duration(link.round_trip_s)}, ${number(link.throughput_bps / 1e6, "Mbit/s")}`;

function masthead(kind, name, ...rest) {
  document.title = `${name} · maoi ${kind}`;
  const icon = Object.assign(el("img"), { src: document.querySelector("link[rel=icon]").href, alt: "" });
  return [el(".brand", icon, el("b", "maoi"), el("span", kind)), el("h1", name), el(".pills", rest)];
}

const pill = (colour, ...text) => tinted(el("span.pill", el("span", text)), colour);
const cardHead = (title, ...rest) => el(".head", el("h2", title), rest);
const card = (spec, title, aside, ...body) => el(`section.card.${spec}`, cardHead(title, aside), body);

/** One headline figure. */
function figure(title, value, note, ...more) {
  return el(".figure", el("h2", title), el(".value", value), more, el(".faint", note));
}

/** A bar filled to `share`. An unknown share gets no bar, rather than an empty one. */
function bar(share, colour) {
  if (share == null) return null;
  return tinted(el(".bar", styled(el("i"), { width: `${100 * Math.max(0, Math.min(1, share))}%` })), colour);
}

function powerFigure(watts, start) {
  const share = watts == null ? null : watts / start.power_budget_w;
  const budget = `${number(start.power_budget_w, "W")} budget`;
  const note = share == null ? `unknown; ${budget}` : `${percent(share)} of the ${budget}`;
  return figure(powerTitle(start.power_estimated), number(watts, "W"), note, bar(share, share > 1.02 ? "bad" : "good"));
}

function batteryFigure({ charge_wh, left_s }, run_s) {
  const share = left_s == null ? null : left_s / (left_s + run_s);
  const note = `${percent(share)} of ${number(charge_wh, "Wh")}, at the mean power so far`;
  return figure("Battery left, estimated", left_s == null ? UNKNOWN : wholeDuration(left_s), note, bar(share, share < 0.1 ? "bad" : "good"));
}

/** A run's sensors. A camera has a `name` if there are several, and the first keeps the key "image". */
function streamsOf({ sources, streams }) {
  const cameras = Object.entries(streams).filter(([, stream]) => stream.modality === "image");
  return MODALITIES.filter((modality) => modality in sources).flatMap((modality) => {
    if (modality !== "image" || cameras.length < 2) return { key: modality, modality, description: sources[modality] };
    return cameras.map(([name, { description }], index) => ({ key: index ? `camera:${name}` : "image", modality, name, description }));
  });
}

const titleOf = (key, streams) => streams.find((stream) => stream.key === key)?.name ?? TITLES[key] ?? key;

/** On a phone, each row of a `.stacks` table becomes a block, with its headings beside the values. */
function table(spec, headings, rows) {
  const cell = (content, index) => {
    const node = el("td", content);
    node.dataset.heading = headings[index];
    return node;
  };
  const head = el("thead", el("tr", headings.map((text) => el("th", text))));
  return el(`table.${spec}`, head, el("tbody", rows.map((row) => el("tr", row.map(cell)))));
}

const noticeList = (notices) =>
  el("ul.events", notices.map((notice) =>
    el(`li.${notice.level}`, el("time", clock(notice.time_s)), el("span", notice.message))));

const networkText = ({ model, choice, trained }) => `${model} (${choice.engine}, ${choice.precision}${choice.device === "cpu" ? "" : `, on ${choice.device}`}${trained ? "" : ", untrained"})`;

function calibrationCard({ calibration, networks, o_base }) {
  const flops = (value) => (value == null ? "FLOPs unknown" : number(value / (value < 1e9 ? 1e6 : 1e9), value < 1e9 ? "MFLOPs" : "GFLOPs"));
  const { file, processor, created, quick } = calibration ?? {};
  const how = quick && el(".faint", "A quick one. ", el("code", "maoi calibrate"), " measures with more care.");
  const rows = [
    ...(calibration ? [["File", file ?? "this machine's own, from the cache"], ["Measured", [created ? new Date(created).toLocaleString() : UNKNOWN, how]], ["Processor", processor ?? UNKNOWN]] : []),
    ...Object.entries(networks).map(([name, network]) => [name, [networkText(network), calibration && el(".faint", `O_base: ${flops(o_base[name])}`)]]),
  ];
  return card("calibration", "Calibration", null, table("facts", ["", ""], rows));
}

/** How the forecasts have fared so far, against repeating the last value. */
function forecastRecordText(record) {
  if (!record) return "no forecast has been checked yet";
  const error = record.error_ratio == null ? "error unknown" : `error ${percent(record.error_ratio)} of repeating the last value's`;
  return `${error}; ${percent(record.coverage)} in the band; ${number(record.checked)} checked`;
}
