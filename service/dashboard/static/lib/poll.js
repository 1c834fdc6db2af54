// Keeps a page fresh, and keeps trying while the server is away.
import { ApiError, find, invalid } from "./api.js";

const INTERVAL_MS = 1000;
const RETRY_MS = 2000;

const banner = document.getElementById("connection");

function announce(text) {
  if (banner.textContent !== text) banner.textContent = text;
}

/**
 * Call `show(await load())` until `signal` aborts, one round at a time, resting while the tab
 * is hidden. Returns a function that starts the next round at once.
 */
export function poll(signal, load, show) {
  let wake = () => {};
  let hurried = false;
  const hurry = () => {
    hurried = true;
    wake();
  };
  document.addEventListener("visibilitychange", hurry, { signal });

  async function round() {
    try {
      const loaded = await load();
      if (signal.aborted) return 0;
      announce("");
      show(loaded);
      return INTERVAL_MS;
    } catch (error) {
      if (!(error instanceof ApiError)) console.error(error);
      if (!signal.aborted) announce(`${error.message} Trying again…`);
      return RETRY_MS;
    }
  }

  (async () => {
    while (!signal.aborted) {
      hurried = false;
      const pause = await round();
      if (hurried) continue;
      await new Promise((resolve) => {
        wake = resolve;
        if (!document.hidden) setTimeout(resolve, pause);
      });
    }
  })();
  signal.addEventListener("abort", () => announce(""));
  return hurry;
}

/** Like `poll`, but `show(loaded, stop)` can end it, as a form does once it has what it needs. */
export function pollUntil(signal, load, show) {
  const finished = new AbortController();
  const stop = () => finished.abort();
  poll(AbortSignal.any([signal, finished.signal]), load, (loaded) => show(loaded, stop));
}

/** Resolves once the import or scoring at `path` has succeeded, and rejects with its error. */
export function settled(path, signal, onProgress) {
  const load = () => find(path);
  return new Promise((resolve, reject) => {
    pollUntil(signal, load, (task, stop) => {
      if (["importing", "queued", "running"].includes(task?.status)) return onProgress(task);
      stop();
      if (!task) reject(invalid(null, "It was deleted before it had finished."));
      else if (task.error) reject(invalid(task.error.field, task.error.message));
      else resolve();
    });
  });
}
