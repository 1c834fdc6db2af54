// Changes to the roles and types of a dataset's columns, kept as the options of a new import.
import { h } from "../lib/dom.js";

// The options that name one column.
const ROLES = ["label", "weight", "exposure", "offset", "group", "time"];

/** A file with no header gives its label no name of its own. */
export const lacksHeader = (columns) =>
  columns.some(({ role, name, index }) => role === "label" && name === `column_${index}`);

export function columnEditor(dataset, columns, changed) {
  const options = structuredClone(dataset.options);
  const names = new Set(columns.map(({ name }) => name));
  const byPosition = lacksHeader(columns);
  // The form's lists are split at commas, and "a.1" may be the import's name for a second "a".
  const keyOf = ({ name, index }) =>
    byPosition || name.includes(",") || name === `column_${index}` || /\.\d+$/.test(name)
      ? String(index)
      : name;
  const means = (column) => (entry) =>
    names.has(entry) ? entry === column.name : Number(entry) === column.index;
  const entries = (option) =>
    [options[option] ?? []]
      .flat()
      .flatMap((entry) => (names.has(entry) ? [entry] : String(entry).split(/\s*,\s*/)));
  const optionOf = (column, among) => among.find((option) => entries(option).some(means(column)));

  /** Names the column in the option `chosen`, if any, and in no other one `among` these. */
  function move(column, among, chosen) {
    for (const option of among) {
      const others = entries(option).filter((entry) => !means(column)(entry));
      const kept = option === chosen ? [...others, keyOf(column)] : others;
      if (!kept.length) delete options[option];
      else options[option] = ROLES.includes(option) ? kept.at(-1) : kept;
    }
  }

  // The roles that the import gave count too, such as a label that it found by its name.
  for (const column of columns) {
    const option = column.role === "dropped" ? "drop" : column.role;
    if ([...ROLES, "drop"].includes(option)) move(column, [option], option);
  }
  const label = options.label;

  const select = (title, choices) => (column) => {
    const among = Object.keys(choices).filter(Boolean);
    const present = optionOf(column, among) ?? "";
    const onchange = ({ target }) => {
      move(column, among, target.value);
      changed();
    };
    // The import leaves an ignored column out again, unless it is given a type.
    const isIgnored = column.role === "ignored" && !optionOf(column, ["categorical", "text"]);
    const option = ([value, text]) =>
      h(
        "option",
        { value, selected: value === present },
        text === "input" && isIgnored ? "ignored" : text,
      );
    const attributes = { "aria-label": `${title} of ${column.name}`, onchange };
    return h(
      "div",
      { class: "field" },
      h("select", attributes, Object.entries(choices).map(option)),
    );
  };
  const roles = Object.fromEntries(ROLES.map((role) => [role, role]));
  return {
    role: select("Role", { "": "input", ...roles, drop: "dropped" }),
    type: select("Type", { "": "auto", categorical: "category", text: "text" }),
    // Another label has other classes.
    options: () => (options.label === label ? options : { ...options, positive: null }),
  };
}
