// Draws, moves and deletes a camera's zones and masks. It changes nothing on the node: the user takes the settings there.

const MAX_SHAPES = 16; // of each kind, and
const MAX_CORNERS = 64; // as the settings allow

/** The whole table, with the keys that it had. */
function areaSettings({ heading }, shapes) {
  const list = (points) => `[${points.map(([x, y]) => `[${x}, ${y}]`).join(", ")}]`;
  const [zones, masks] = ["zone", "mask"].map((kind) => shapes.filter((shape) => shape.kind === kind));
  return [
    heading,
    `masks = [${masks.map((mask) => list(mask.corners)).join(", ")}]`,
    ...(zones.length ? zones.map((zone) => `zones.${JSON.stringify(zone.name)} = ${list(zone.corners)}`) : ["zones = {}"]),
  ].join("\n");
}

/** Why the settings would refuse this shape, if they would. */
function faultOf(shape, shapes) {
  const { kind, name, corners } = shape;
  if (corners.length < 3) return `Press three or more corners on the picture, ${kind === "zone" ? "around the ground that people stand on" : "around what to ignore"}.`;
  const turn = (a, b, c) => (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]);
  const sides = corners.map((corner, index) => [corner, corners[(index + 1) % corners.length]]);
  const straddles = ([a, b], [c, d]) => turn(a, b, c) * turn(a, b, d) < 0;
  if (sides.some((one) => sides.some((other) => straddles(one, other) && straddles(other, one)))) return "The sides cross. Undo or drag a corner, so that they go around the area in order.";
  if (Math.abs(sides.reduce((sum, side) => sum + turn(corners[0], ...side), 0)) / 2 < 1e-4) return "The corners enclose nothing yet.";
  if (kind === "mask") return null;
  if (!name) return "Give the zone a name.";
  return shapes.some((other) => other !== shape && other.name === name) ? `Another zone is named “${name}”.` : null;
}

function areaEditor(areas, onToggle) {
  const shapes = shapesOf(areas);
  let [isOpen, chosen, isDrawing] = [false, null, false];
  const layer = el(".layer.drawing");
  const name = Object.assign(el("input"), { maxLength: 64, ariaLabel: "The zone's name", oninput: rename });
  const settings = Object.assign(el("textarea"), { readOnly: true, rows: 4, ariaLabel: "Settings" });
  const hint = el(".faint");
  const copy = button("Copy settings", copySettings);
  const undo = button("Undo", () => (chosen.corners.pop(), paint()));
  const finish = button("Finish", () => choose(chosen));
  const remove = button("Delete", () => (shapes.splice(shapes.indexOf(chosen), 1), choose(null)));
  const close = button("Close", () => (choose(null), (isOpen = false), paint()));
  const adders = ["zone", "mask"].map((kind) => [kind, button(`Draw a ${kind}`, () => add(kind))]);
  const edit = button("Edit", () => choose(null));
  const form = el(".area-form", hint, el(".controls", name, undo, finish, remove, copy, close), settings);

  function add(kind) {
    let number = 1;
    while (shapes.some((shape) => shape.name === `zone ${number}`)) number++;
    shapes.push({ kind, name: kind === "zone" ? `zone ${number}` : null, corners: [] });
    choose(shapes.at(-1), true);
  }

  /** A shape that is left before it has three corners is dropped. */
  function choose(shape, draws = false) {
    if (chosen !== shape && chosen?.corners.length < 3 && shapes.includes(chosen)) shapes.splice(shapes.indexOf(chosen), 1);
    [isOpen, chosen, isDrawing] = [true, shape, draws];
    name.value = shape?.name ?? "";
    paint();
  }

  function rename() {
    chosen.name = name.value.replace(/[\p{C}\p{Z}]+/gu, " ").trim(); // names are printable
    paint();
  }

  function paint() {
    const faulty = [chosen, ...shapes].find((shape) => shape && faultOf(shape, shapes));
    layer.hidden = form.hidden = !isOpen;
    edit.hidden = isOpen || !shapes.length;
    name.hidden = chosen?.kind !== "zone";
    undo.hidden = finish.hidden = !isDrawing;
    remove.hidden = !chosen;
    undo.disabled = !chosen?.corners.length;
    finish.disabled = chosen?.corners.length < 3;
    copy.disabled = settings.hidden = Boolean(faulty);
    copy.textContent = "Copy settings";
    for (const [kind, adder] of adders) adder.disabled = shapes.filter((shape) => shape.kind === kind).length >= MAX_SHAPES;
    const outlines = shapes.map((shape) => Object.assign(polygon(shape === chosen ? `${shape.kind} chosen` : shape.kind, shape.corners), { shape }));
    const corners = chosen?.corners.map((corner) => Object.assign(placedAt(el("i.corner"), corner), { corner }));
    fill(layer, shapeLayer(outlines), shapes.filter((shape) => shape.name && shape.corners.length > 2).map(zoneTag), corners);
    const which = faulty && faulty !== chosen ? `${faulty.name ?? "A mask"}: ` : "";
    hint.textContent = faulty ? which + faultOf(faulty, shapes) : "Drag a shape or its corners to move it. Then replace this table in the settings file, and start the node again.";
    settings.value = faulty ? "" : areaSettings(areas, shapes);
    onToggle(isOpen);
  }

  async function copySettings() {
    settings.select();
    // The clipboard's own interface exists only on HTTPS and localhost.
    const isCopied = await navigator.clipboard?.writeText(settings.value).then(() => true, () => false);
    copy.textContent = isCopied || document.execCommand("copy") ? "Copied" : "Copy it by hand";
  }

  function pointed({ clientX, clientY }) {
    const { left, top, width, height } = layer.getBoundingClientRect();
    return [(clientX - left) / width, (clientY - top) / height];
  }

  // A press near the border means the border, which is hard to hit.
  const snapped = (point) => point.map((share) => (share < 0.02 ? 0 : share > 0.98 ? 1 : Number(share.toFixed(3))));

  /** All of it stays within the picture, so it keeps its form. */
  function moved(corners, from, to) {
    const shift = [0, 1].map((axis) => {
      const shares = corners.map((corner) => corner[axis]);
      return Math.max(-Math.min(...shares), Math.min(1 - Math.max(...shares), to[axis] - from[axis]));
    });
    return corners.map((corner) => corner.map((share, axis) => Number((share + shift[axis]).toFixed(3))));
  }

  layer.onpointerdown = (press) => {
    const [{ corner, shape }, from] = [press.target, pointed(press)];
    layer.setPointerCapture(press.pointerId);
    if (corner) {
      layer.onpointermove = (move) => (corner.splice(0, 2, ...snapped(pointed(move))), paint());
    } else if (isDrawing) {
      if (chosen.corners.length < MAX_CORNERS) chosen.corners.push(snapped(from));
      paint();
    } else {
      const before = shape?.corners;
      choose(shape ?? null);
      if (shape) layer.onpointermove = (move) => ((shape.corners = moved(before, from, pointed(move))), paint());
    }
  };
  layer.onlostpointercapture = () => (layer.onpointermove = null);
  paint();
  return { layer, starters: el(".controls", adders.map(([, adder]) => adder), edit), form };
}
