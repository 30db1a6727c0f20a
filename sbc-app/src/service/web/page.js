// Swaps in a fresh page, so that the reader keeps their place, and says so when none comes.
async function refresh() {
  const silent = document.getElementById("silent");
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
    const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    const [main, notice] = [fresh.querySelector("main"), fresh.getElementById("silent").textContent];
    document.querySelector("main").replaceWith(main);
    [document.title, silent.textContent, silent.hidden] = [fresh.title, notice, true];
  } catch {
    document.title = "No answer · eciton";
    silent.hidden = false;
  }
}
setInterval(() => document.hidden || refresh(), 5000);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
