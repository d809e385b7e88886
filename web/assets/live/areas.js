// Zones and masks on the camera's picture, and the tool that draws a new one.

function svg(tag, kind, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries({ class: kind, ...attributes })) node.setAttribute(name, value);
  return fill(node, children);
}

const polygon = (kind, corners) => svg("polygon", kind, { points: corners.join(" ") });
const shapeLayer = (...shapes) => svg("svg", "shapes", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, shapes);
const placedAt = (node, [x, y]) => styled(node, { left: `${100 * x}%`, top: `${100 * y}%` });
const button = (text, onclick) => Object.assign(el("button", text), { type: "button", onclick });

/** The areas that the settings name. `mark` lights up the zones that someone is in. */
function areasLayer({ zones, masks }) {
  const drawn = Object.entries(zones).map(([name, corners]) => {
    const [xs, ys] = [0, 1].map((axis) => corners.map((corner) => corner[axis]));
    const foot = [(Math.min(...xs) + Math.max(...xs)) / 2, Math.max(...ys)];
    return { name, shape: polygon("zone", corners), tag: placedAt(el("span.zone-name", name), foot) };
  });
  const shapes = shapeLayer(masks.map((corners) => polygon("mask", corners)), drawn.map((zone) => zone.shape));
  return {
    node: el(".layer", shapes, drawn.map((zone) => zone.tag)),
    mark(places) {
      for (const { name, shape } of drawn) shape.classList.toggle("occupied", places.some((place) => place.zone === name && place.is_occupied));
    },
  };
}

/** The settings' areas with the new one among them, as TOML. */
function areaSettings({ zones, masks }, kind, name, corners) {
  const list = (points) => `[${points.map(([x, y]) => `[${x}, ${y}]`).join(", ")}]`;
  const named = new Map([...Object.entries(zones), ...(kind === "zone" ? [[name, corners]] : [])]);
  const hidden = [...masks, ...(kind === "mask" ? [corners] : [])];
  return [
    "[objects]",
    ...(hidden.length ? [`masks = [${hidden.map(list).join(", ")}]`] : []),
    ...[...named].map(([key, points]) => `zones.${JSON.stringify(key)} = ${list(points)}`),
  ].join("\n");
}

/** Why the settings would refuse these corners, if they would. */
function faultOf(corners) {
  const turn = (a, b, c) => (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]);
  const sides = corners.map((corner, index) => [corner, corners[(index + 1) % corners.length]]);
  const straddles = ([a, b], [c, d]) => turn(a, b, c) * turn(a, b, d) < 0;
  if (sides.some((one) => sides.some((other) => straddles(one, other) && straddles(other, one)))) return "The sides cross. Undo, and go around the area in order.";
  const area = Math.abs(sides.reduce((sum, side) => sum + turn(corners[0], ...side), 0)) / 2;
  return area < 1e-4 ? "The corners enclose nothing yet." : null;
}

/** It changes nothing on the node: the user takes the settings there. */
function areaTool(areas) {
  const layer = el(".layer.drawing");
  const name = Object.assign(el("input"), { value: `zone ${Object.keys(areas.zones).length + 1}`, maxLength: 64, ariaLabel: "The zone's name", oninput: paint });
  const settings = Object.assign(el("textarea"), { readOnly: true, rows: 3, ariaLabel: "Settings" });
  const hint = el(".faint");
  const copy = button("Copy settings", copySettings);
  const undo = button("Undo", () => (corners.pop(), paint()));
  const form = el(".area-form", hint, el(".controls", name, undo, copy, button("Close", () => begin(null))), settings);
  const starters = el(".controls", button("Draw a zone", () => begin("zone")), button("Draw a mask", () => begin("mask")));
  let [kind, corners] = [null, []];

  function begin(chosen) {
    [kind, corners] = [chosen, []];
    paint();
  }

  function paint() {
    const title = name.value.replace(/[\p{C}\p{Z}]+/gu, " ").trim(); // names are printable
    const where = kind === "zone" ? "around the ground that people stand on" : "around what to ignore";
    const lack = corners.length < 3 ? `Click three or more corners on the picture, ${where}.` : faultOf(corners) ?? (kind === "zone" && !title && "Give it a name.");
    const isWhole = !lack;
    layer.hidden = form.hidden = !kind;
    name.hidden = kind !== "zone";
    copy.disabled = settings.hidden = !isWhole;
    undo.disabled = !corners.length;
    copy.textContent = "Copy settings";
    fill(layer, shapeLayer(polygon("draft", corners)), corners.map((corner) => placedAt(el("i.corner"), corner)));
    hint.textContent = lack || "Put this in the settings file, and start the node again.";
    settings.value = isWhole ? areaSettings(areas, kind, title, corners) : "";
  }

  async function copySettings() {
    settings.select();
    // The clipboard's own interface exists only on HTTPS and localhost.
    const isCopied = await navigator.clipboard?.writeText(settings.value).then(() => true, () => false);
    copy.textContent = isCopied || document.execCommand("copy") ? "Copied" : "Copy it by hand";
  }

  layer.onclick = ({ clientX, clientY }) => {
    const { left, top, width, height } = layer.getBoundingClientRect();
    // A click near the border means the border, which is hard to hit.
    const snapped = (share) => (share < 0.02 ? 0 : share > 0.98 ? 1 : Number(share.toFixed(3)));
    const corner = [snapped((clientX - left) / width), snapped((clientY - top) / height)];
    if (!corners.some((other) => String(other) === String(corner))) corners.push(corner);
    paint();
  };
  paint();
  return { layer, starters, form };
}
