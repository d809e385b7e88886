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

const networkText = ({ model, choice, trained }) => `${model} (${choice.engine}, ${choice.precision}${trained ? "" : ", untrained"})`;
