// Zones and masks on the camera's picture.

function svg(tag, kind, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries({ class: kind, ...attributes })) node.setAttribute(name, value);
  return fill(node, children);
}

const polygon = (kind, corners) => svg("polygon", kind, { points: corners.join(" ") });
const shapeLayer = (...shapes) => svg("svg", "shapes", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, shapes);
const placedAt = (node, [x, y]) => styled(node, { left: `${100 * x}%`, top: `${100 * y}%` });

const shapesOf = ({ zones, masks }) => structuredClone([
  ...masks.map((corners) => ({ kind: "mask", name: null, corners })),
  ...Object.entries(zones).map(([name, corners]) => ({ kind: "zone", name, corners })),
]);

/** At the zone's foot. It slides by its own share of the way across, so no edge of the picture cuts it. */
function zoneTag({ name, corners }) {
  const [xs, ys] = [0, 1].map((axis) => corners.map((corner) => corner[axis]));
  const x = (Math.min(...xs) + Math.max(...xs)) / 2;
  const tag = Object.assign(el("span.zone-name", name), { title: name });
  return styled(tag, { left: `${100 * x}%`, top: `max(16px, ${100 * Math.max(...ys)}%)`, translate: `${-100 * x}% -100%` });
}

/** The areas that the settings name. `mark` lights up the zones that someone is in. */
function areasLayer(areas) {
  const shapes = shapesOf(areas);
  const outlines = shapes.map(({ kind, corners }) => polygon(kind, corners));
  return {
    node: el(".layer", shapeLayer(outlines), shapes.filter((shape) => shape.name).map(zoneTag)),
    mark(places) {
      shapes.forEach(({ name }, index) =>
        outlines[index].classList.toggle("occupied", name != null && places.some((place) => place.zone === name && place.is_occupied)));
    },
  };
}
