// Asks the server for news, but only while the page is visible.

const ANSWER_TIMEOUT_MS = 5000;
const RETRY_MS = 2000;

function poll(path, pause_ms, show) {
  const lost = el(".banner");
  lost.setAttribute("role", "alert");
  lost.hidden = true;
  document.body.prepend(lost);
  let answered = null;

  async function ask() {
    if (document.hidden) return document.addEventListener("visibilitychange", ask, { once: true });
    let news = null;
    try {
      // Fetch refuses an address that holds the login, as the page's own may.
      const url = new URL(path(), location.origin + location.pathname);
      const response = await fetch(url, { signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) });
      if (response.ok) news = await response.json();
    } catch {
      // The banner says so.
    }
    if (news) answered = new Date();
    else lost.textContent = answered ? `No answer since ${answered.toLocaleTimeString()}. This is how things stood then.` : "No answer yet.";
    lost.hidden = Boolean(news);
    document.body.classList.toggle("lost", !news);
    setTimeout(ask, news ? pause_ms() : RETRY_MS);
    if (news) show(news);
  }
  ask();
}
