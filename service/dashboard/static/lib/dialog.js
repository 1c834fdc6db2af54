// Modal questions. The browser's own dialog element traps focus and gives it back.
import { h } from "./dom.js";

/**
 * Resolves to true once `act` has succeeded, or false if the user backs out.
 * When `act` throws, the dialog stays open and shows why. Without `act` it is only a message.
 */
export function ask({ title, body, confirm, danger = false, required = false, act }) {
  const problem = h("p", { class: "problem", role: "alert" });
  const submit = h("button", { type: "submit", class: danger ? "danger" : "primary" }, confirm);
  const back = h("button", { type: "button", onclick: () => dialog.close() }, "Go back");
  const onsubmit = async (event) => {
    event.preventDefault();
    if (submit.ariaBusy) return;
    submit.ariaBusy = "true";
    try {
      await act?.();
      dialog.close("done");
    } catch (error) {
      problem.textContent = error.message;
    }
    submit.ariaBusy = null;
  };
  const buttons = h("div", { class: "actions" }, act && !required && back, submit);
  const form = h("form", { onsubmit }, h("h2", null, title), body, problem, buttons);
  const dialog = h("dialog", { "aria-label": title, closedby: required && "none" }, form);
  const leave = () => required || dialog.close();
  addEventListener("hashchange", leave);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      removeEventListener("hashchange", leave);
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}

/** A click handler that runs `act` once at a time, and says so if it fails. */
export function reporting(title, act) {
  let busy = false;
  return async () => {
    if (busy) return;
    busy = true;
    try {
      await act();
    } catch (error) {
      ask({ title, body: h("p", null, error.message), confirm: "Close" });
    }
    busy = false;
  };
}
