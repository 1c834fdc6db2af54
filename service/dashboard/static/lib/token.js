// The bearer token: asked for when the server wants one, and kept until the tab closes.
import { ask } from "./dialog.js";
import { h } from "./dom.js";

const KEY = "promise.token";
let question = null;

export function authorization(token = sessionStorage.getItem(KEY)) {
  if (!token) return {};
  // A header holds bytes, and the browser refuses characters that do not fit in one.
  return { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` };
}

/** One dialog serves all the requests that were refused at the same time. */
export function askForToken() {
  question ??= prompt().finally(() => (question = null));
  return question;
}

function prompt() {
  const input = h("input", { id: "token", type: "password", required: true, autocomplete: "off" });
  return ask({
    title: "This server needs a token",
    body: [
      h("p", null, "Enter the ", h("code", null, "PROMISE_TOKEN"), " that it was started with."),
      h("div", { class: "field" }, h("label", { for: "token" }, "Token"), input),
    ],
    confirm: "Continue",
    required: true,
    act: async () => {
      const token = input.value.trim();
      const reply = await fetch("v1/jobs?limit=1", { headers: authorization(token) });
      if (reply.status === 401) {
        input.select();
        throw new Error("The server did not accept that token.");
      }
      sessionStorage.setItem(KEY, token);
    },
  });
}
