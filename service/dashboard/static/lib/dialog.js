// Modal questions. The browser's own dialog element traps focus and gives it back.
import { h, render } from "./dom.js";
import { worded } from "./wording.js";

/**
 * Resolves to true once `act` has succeeded, or false if the user backs out.
 * When `act` throws, the dialog stays open and shows why. Without `act` it is only a message.
 */
export function ask({ title, body, confirm, danger = false, required = false, act }) {
  const problem = h("p", { class: "problem", role: "alert" });
  const submit = h("button", { type: "submit", class: danger ? "danger" : "primary" }, confirm);
  const back = h("button", { type: "button", onclick: () => dialog.close() }, "Go back");
  // What has been sent cannot be taken back, so meanwhile there is no way back to offer.
  const setBusy = (busy) => {
    submit.ariaBusy = busy ? "true" : null;
    back.disabled = busy;
    dialog.setAttribute("closedby", busy || required ? "none" : "closerequest");
  };
  const onsubmit = async (event) => {
    event.preventDefault();
    if (submit.ariaBusy) return;
    setBusy(true);
    try {
      await act?.();
      dialog.close("done");
    } catch (error) {
      render(problem, worded(error.message));
    }
    setBusy(false);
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

/** Resolves to whether `act` deleted the `thing`. */
export const askToDelete = (thing, text, act) =>
  ask({
    title: `Delete this ${thing}?`,
    body: h("p", null, text),
    confirm: "Delete",
    danger: true,
    act,
  });

/** A click handler that runs `act` once at a time, and says so if it fails. */
export function reporting(title, act) {
  let busy = false;
  return async () => {
    if (busy) return;
    busy = true;
    try {
      await act();
    } catch (error) {
      ask({ title, body: h("p", null, worded(error.message)), confirm: "Close" });
    }
    busy = false;
  };
}
