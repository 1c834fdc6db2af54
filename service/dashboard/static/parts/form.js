// Forms whose controls are named after the API's fields, so its errors find their place.
import { invalid } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { PARSERS, typed } from "../lib/parse.js";
import { LABELS, worded } from "../lib/wording.js";

/** With no `label`, it is the one that messages use for the field. */
function field(name, label, control, hint) {
  const id = `field-${control.id || name}`;
  Object.assign(control, { id, name });
  control.setAttribute("aria-describedby", `${id}-problem ${id}-hint`);
  return h(
    "div",
    { class: "field" },
    h("label", { for: id }, label ?? LABELS[name]),
    control,
    h("p", { class: "problem", id: `${id}-problem` }),
    h("small", { id: `${id}-hint` }, hint),
  );
}

export function textField(name, label, { hint, ...attributes } = {}) {
  const input = h("input", {
    type: "text",
    autocomplete: "off",
    spellcheck: "false",
    ...attributes,
  });
  return field(name, label, input, hint);
}

/** Plain text underneath, because a number input reports a typo as an empty field. */
export function numberField(name, label, options) {
  return textField(name, label, { placeholder: "automatic", "data-type": "number", ...options });
}

/** `choices` maps each value to its label; "" sends nothing. A Map keeps any values in order. */
export function choiceField(name, label, choices, { hint, ...attributes } = {}) {
  const entries = choices instanceof Map ? [...choices] : Object.entries(choices);
  const options = entries.map(([value, text]) => h("option", { value }, text));
  return field(name, label, h("select", attributes, options), hint);
}

export const named = (names) => new Map(names.map((name) => [name, name]));

export const automaticOr = (...names) => new Map([["", "automatic"], ...named(names)]);

/** Values that the browser offers while the user types in a text field. */
export function suggest(control, values) {
  const id = `${control.id}-suggestions`;
  const list =
    control.parentElement.querySelector("datalist") ??
    control.parentElement.appendChild(h("datalist", { id }));
  control.setAttribute("list", id);
  render(
    list,
    values.map((value) => h("option", { value })),
  );
}

export function yesNoField(name, label) {
  const choices = { "": "automatic", true: "yes", false: "no" };
  return choiceField(name, label, choices, { "data-type": "boolean" });
}

export function group(legend, ...fields) {
  const grid = h("div", { class: "fields" }, fields);
  return h("fieldset", null, legend && h("legend", null, legend), grid);
}

export const more = (title, ...groups) => h("details", null, h("summary", null, title), groups);

/** Hidden fields are also disabled, which keeps them out of the request. */
export function offer(element, offered) {
  element.hidden = !offered;
  for (const control of element.querySelectorAll("[name]")) control.disabled = !offered;
}

/** Puts `values`, by the API's names, in their controls. */
export function fill(form, values) {
  for (const [name, value] of Object.entries(values)) {
    const control = form.querySelector(`[name="${CSS.escape(name)}"]:not([type=file])`);
    if (!control) continue;
    control.value = control.dataset.type === "list" ? [value].flat().join(", ") : typed(value);
    // Such as a dataset that has since been deleted: the user then has to choose.
    if (control.selectedIndex === -1) control.value = "";
    if (control.value) control.closest("details")?.setAttribute("open", "");
  }
}

function valueOf({ name, value, dataset }) {
  try {
    return PARSERS[dataset.type ?? "text"](value.trim());
  } catch (error) {
    throw invalid(name, error.message);
  }
}

const controlsOf = (form) => [...form.querySelectorAll(".field [name]:enabled")];

/** The filled-in fields as a request body: "a.b" becomes `{a: {b}}`. */
function read(form) {
  const body = {};
  for (const control of controlsOf(form)) {
    if (!control.value.trim()) {
      if (control.required) throw invalid(control.name, "This is required.");
    } else if (control.type !== "file") {
      const [outer, inner] = control.name.split(".");
      body[outer] = inner ? { ...body[outer], [inner]: valueOf(control) } : valueOf(control);
    }
  }
  return body;
}

function markProblem(control, message) {
  control.ariaInvalid = message ? "true" : null;
  render(control.parentElement.querySelector(".problem"), message);
}

/** The control that an error's field names, or else the first one within or around it. */
function controlFor(form, field) {
  const controls = controlsOf(form);
  return (
    controls.find(({ name }) => name === field) ??
    controls.find(({ name }) => name.startsWith(`${field}.`) || field?.startsWith(`${name}.`))
  );
}

/** Calls `submit(body)`. What that throws is shown beside its field, or else above the button. */
export function form({ content, label, back, submit }) {
  const problem = h("p", { class: "problem", role: "alert" });
  const send = h("button", { type: "submit", class: "primary" }, label);
  const buttons = h(
    "div",
    { class: "actions" },
    send,
    h("a", { class: "button", href: back }, "Back"),
  );
  const element = h("form", { class: "card form", novalidate: true }, content, problem, buttons);

  function complain(error) {
    const labels = Object.fromEntries(
      controlsOf(element).map((control) => [control.name, control.previousSibling.textContent]),
    );
    const inWords = (message) => worded(message, { ...LABELS, ...labels });
    // A list of problems carries only the first one's field.
    const control = !error.message.includes("\n- ") && controlFor(element, error.field);
    if (!control) return render(problem, inWords(error.message));
    // Beside the field, a message need not begin with the field's name.
    const message = error.message.replace(`${error.field}: `, "");
    const named = message.startsWith(`${control.name} `) && `\`${control.name}\``;
    markProblem(control, inWords(named ? named + message.slice(control.name.length) : message));
    control.closest("details")?.setAttribute("open", "");
    control.focus();
  }

  element.oninput = ({ target }) => target.ariaInvalid && markProblem(target, null);
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (send.ariaBusy) return;
    send.ariaBusy = "true";
    problem.textContent = "";
    for (const control of element.querySelectorAll("[aria-invalid]")) markProblem(control, null);
    try {
      await submit(read(element));
    } catch (error) {
      complain(error);
    }
    send.ariaBusy = null;
  };
  return element;
}
