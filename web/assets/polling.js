// Asks the server for news, but only while the page is visible.

const ANSWER_TIMEOUT_MS = 5000;
const SEARCH_TIMEOUT_MS = 120000; // the first search of old logs reads them all
const RETRY_MS = 2000;

/** Fetch refuses an address that holds the login, as the page's own may. */
const ownUrl = (path) => String(new URL(path, location.origin + location.pathname));

/** Null when there is no answer. */
async function fetchJson(path, timeout_ms = SEARCH_TIMEOUT_MS) {
  try {
    const response = await fetch(ownUrl(path), { signal: AbortSignal.timeout(timeout_ms) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

/** Returns a function that cuts the present pause short. */
function poll(path, pause_ms, show) {
  const lost = el(".banner");
  lost.setAttribute("role", "alert");
  lost.hidden = true;
  document.body.prepend(lost);
  let [answered, timer] = [null, null];

  async function ask() {
    timer = null;
    if (document.hidden) return document.addEventListener("visibilitychange", ask, { once: true });
    const news = await fetchJson(path(), ANSWER_TIMEOUT_MS);
    if (news) answered = new Date();
    else lost.textContent = answered ? `No answer since ${answered.toLocaleTimeString()}. This is how things stood then.` : "No answer yet.";
    lost.hidden = Boolean(news);
    document.body.classList.toggle("lost", !news);
    timer = setTimeout(ask, news ? pause_ms() : RETRY_MS);
    if (news) show(news);
  }
  ask();
  return () => timer && (clearTimeout(timer), ask());
}
