// Events with their pictures, as the live page, its history and the report all list them.

/** A row of a `.feed`. A picture marked `opens` fills the screen when it is pressed. */
function eventRow({ kind, phase, cause, text }, time, picture, opens = false) {
  let thumbnail = picture ? Object.assign(el("img.thumbnail"), { loading: "lazy", src: picture, alt: "" }) : el("i.thumbnail");
  if (picture && opens) {
    thumbnail = button(thumbnail, () => showPicture(picture, `${time.textContent}: ${text}`));
    Object.assign(thumbnail, { className: "opens", ariaLabel: `The picture of: ${text}` });
  }
  return tinted(el(`li.${phase}`, thumbnail, el("span", text), time), cause ? "bad" : KIND_COLOURS[kind]);
}

function showPicture(source, caption) {
  const picture = Object.assign(el("img"), { src: source, alt: caption });
  const dialog = el("dialog", picture, el(".head", el("span", caption), button("Close")));
  dialog.onclick = () => dialog.close();
  dialog.onclose = () => dialog.remove();
  document.body.appendChild(dialog).showModal();
}

function timeOfDay(date) {
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString() : date.toLocaleString([], { dateStyle: "short", timeStyle: "medium" });
}
