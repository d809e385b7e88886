// The camera while it is watched: a picture that follows the frames, with tracks, zones and masks.

const STALE_PICTURE_S = 15;
const CALM_AFTER_MS = 2000;

function cameraPanel(start, configured) {
  const areas = { zones: configured.zones ?? {}, masks: configured.masks ?? [] };
  const [drawn, tool] = [areasLayer(areas), areaTool(areas)];
  const picture = Object.assign(el("img"), { alt: "The newest frame" });
  const [tracks, status, label] = [el(".layer"), el(".status"), el(".faint.label")];
  const frame = el(".frame", picture, drawn.node, tracks, tool.layer);
  const source = Object.assign(el("span.source", start.sources.image), { title: start.sources.image });
  const foot = el(".head", start.watched.includes("object") && tool.starters, label);
  const node = tinted(card("sense.camera", "Camera", source, el(".stage", frame, status), foot, tool.form), "image");
  let [health, isPictured] = [null, false];
  let [lastTracks, moved_ms] = ["", 0];
  return {
    node,
    isBusy: () => performance.now() - moved_ms < CALM_AFTER_MS,
    show({ update, senses: { image } }) {
      health = update?.health.image;
      fill(label, image?.label && `looks like ${image.label}, ${percent(image.output.confidence)}`, el("span.problem", image?.error));
    },
    follow(scene) {
      if (scene?.picture) {
        picture.src = scene.picture.picture;
        styled(node, { "--ratio": scene.picture.width / scene.picture.height });
        isPictured = true;
      }
      const age_s = scene?.frame_age_s;
      // Health comes with the updates, so a fresh frame overrules it.
      const isOld = isPictured && age_s > (health?.state === "ok" ? STALE_PICTURE_S : 2);
      node.classList.toggle("empty", !isPictured);
      node.classList.toggle("old", isOld);
      status.hidden = isPictured && !isOld;
      fill(status, el("b", isOld ? `No new picture for ${duration(Math.round(age_s))}` : "No picture yet"), troubleText(health));
      const seen = scene?.tracks ?? [];
      if (lastTracks !== (lastTracks = JSON.stringify(seen))) moved_ms = performance.now();
      const named = namedBoxes(seen.filter((track) => track.is_told).map((track) => track.box));
      fill(tracks, seen.map(({ box, is_told }) => boxNode(is_told ? ".box" : ".box.untold", box, named.includes(box))));
      drawn.mark(scene?.places ?? []);
    },
  };
}
