// A camera while it is watched: a picture that follows the frames, with tracks, zones and masks.

const STALE_PICTURE_S = 15;
const FRESH_PICTURE_S = 2.5;
const CALM_AFTER_MS = 2000;
const BOX_KEYS = [
  [(track) => track.is_held, "held", "Dotted: not seen just now, and kept where it was."],
  [(track) => !track.is_told, "untold", "Dashed: there from the start, so it gave no event."],
];

/** `stream` is one of `streamsOf`. */
function cameraPanel(start, stream, areas) {
  const drawn = areasLayer(areas);
  const editor = areaEditor(areas, (isOpen) => (drawn.node.hidden = isOpen));
  const picture = Object.assign(el("img"), { alt: "The newest frame" });
  const [tracks, status, age, label, key] = [el(".layer"), el(".status"), el("span.age"), el(".faint.label"), el(".faint.key")];
  const frame = el(".frame", picture, drawn.node, tracks, editor.layer, age);
  const source = Object.assign(el("span.source", stream.description), { title: stream.description });
  const foot = el(".head", start.watched.includes("object") && editor.starters, label);
  const node = tinted(card("sense.camera", stream.name ?? "Camera", source, el(".stage", frame, status), foot, key, editor.form), "image");
  let [lastTracks, moved_ms] = ["", 0];
  return {
    node,
    stream,
    pictureId: "",
    isBusy: () => performance.now() - moved_ms < CALM_AFTER_MS,
    show({ senses: { image }, labels }) {
      const [sure, error] = [labels[stream.key], stream.key === "image" && image?.error];
      fill(label, sure && `looks like ${sure.label}, ${percent(sure.confidence)}`, el("span.problem", error));
    },
    follow(scene, health) {
      if (scene?.picture) {
        picture.src = scene.picture.picture;
        styled(node, { "--ratio": scene.picture.width / scene.picture.height });
        this.pictureId = scene.picture.id;
      }
      const [age_s, isPictured] = [scene?.frame_age_s, this.pictureId !== ""];
      const isOld = isPictured && (isLost(health) || age_s > STALE_PICTURE_S);
      node.classList.toggle("empty", !isPictured);
      node.classList.toggle("old", isOld);
      status.hidden = isPictured && !isOld;
      fill(status, el("b", isOld ? `No new picture for ${wholeDuration(age_s)}` : "No picture yet"), troubleText(health));
      age.textContent = age_s > FRESH_PICTURE_S && !isOld ? ago(age_s) : "";
      const seen = scene?.tracks ?? [];
      if (lastTracks !== (lastTracks = JSON.stringify(seen))) moved_ms = performance.now();
      const named = namedBoxes(seen.map((track) => track.box));
      const keyOf = (track) => BOX_KEYS.find(([applies]) => applies(track));
      fill(tracks, seen.map((track) => boxNode(keyOf(track) ? `.box.${keyOf(track)[1]}` : ".box", track.box, named.includes(track.box))));
      key.textContent = BOX_KEYS.filter((each) => seen.some((track) => keyOf(track) === each)).map((each) => each[2]).join(" ");
      if (isPictured && !isOld && scene?.places.some((place) => place.text == null)) key.textContent = "What is here is unknown, as in the dark or before a first look.";
      drawn.mark(scene?.places ?? []);
    },
  };
}
