// What the forms that take a file share: where it comes from, its name and its columns.
import { post, remove } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { settled } from "../lib/poll.js";
import { upload } from "../lib/uploads.js";
import { choiceField, group, suggest, textField, yesNoField } from "./form.js";

const HEAD_BYTES = 2 ** 16;
const MOST_SUGGESTIONS = 500;
const DECIMAL_MARKS = { "": "automatic", ".": "point (1.5)", ",": "comma (1,5)" };
const DATE_ORDERS = { "": "automatic", true: "1 February", false: "January 2" };

export const ORIGINS = { upload: "Upload", source: "Path or URL" };

/** The fields for each origin. */
export const sourceParts = () => ({
  upload: group(
    null,
    textField("source", "File", {
      id: "file",
      type: "file",
      required: true,
      hint: "CSV, TSV, Excel, Parquet, JSON Lines, LIBSVM or NumPy, compressed or not",
    }),
  ),
  source: group(
    null,
    textField("source", "Path or URL on the server", {
      required: true,
      hint: "A file, folder, glob or URL under one of the server's data roots",
    }),
  ),
});

/** What a file may leave unclear. */
export const readingFields = () => [
  textField("sheet", null, { placeholder: "the first with a table", hint: "For a workbook" }),
  yesNoField("header"),
  choiceField("decimal", null, DECIMAL_MARKS),
  choiceField("day_first", null, DATE_ORDERS, { "data-type": "boolean" }),
  textField("encoding", null, { placeholder: "automatic", hint: "Such as cp1251" }),
];

export function originChoice(origins, first) {
  const choice = ([value, text]) =>
    h(
      "label",
      null,
      h("input", { type: "radio", name: "origin", value, checked: value === first }),
      text,
    );
  const label = "Where the rows come from";
  const attributes = { class: "segments", role: "radiogroup", "aria-label": label };
  return h("div", attributes, Object.entries(origins).map(choice));
}

export const originOf = (form) => form.elements.namedItem("origin").value;

export const fileOf = (form) =>
  originOf(form) === "upload" ? form.querySelector("[type=file]").files[0] : undefined;

/**
 * Starts an import or a scoring, `kind`, and resolves once it has succeeded. An upload goes to
 * `id`. The form shows a failure, so the list does not keep it.
 */
export async function runTask(form, { kind, id, fields, progress, signal }) {
  const file = fileOf(form);
  const { name: _, ...options } = fields;
  try {
    const task = await (file ? upload(`${kind}/${id}`, options, file, signal) : post(kind, fields));
    const path = `${kind}/${task.id ?? task.name}`;
    await settled(path, signal, progress.working).catch(async (error) => {
      await remove(path).catch(() => {});
      throw error;
    });
  } catch (error) {
    // Emptied, or choosing the same file again would count as no change.
    if (error.code === "changed") form.querySelector("[type=file]").value = "";
    throw error;
  } finally {
    progress.clear();
  }
}

/** What is left of a file's name that suits a dataset's or a scoring's. */
export function nameFrom(path) {
  const stem = path.split(/[\\/]/).findLast(Boolean)?.split(/[.?]/)[0] ?? "";
  return stem
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .replace(/[^\w-]+/g, "-")
    .replace(/^[_-]+|-+$/g, "")
    .slice(0, 90);
}

/** A guess at a text file's header. It only saves typing: the server does the reading. */
async function columnNames(file) {
  const head = await file?.slice(0, HEAD_BYTES).text();
  const [line] = head?.split(/[\r\n]/) ?? [""];
  if (/[\0-\x08\ufffd]/.test(line)) return [];
  if (line.startsWith("{")) return Object.keys(JSON.parse(line));
  const [cells] = [...",;\t|"].map((mark) => line.split(mark)).sort((a, b) => b.length - a.length);
  const names = cells.map((cell) => cell.trim().replace(/^"(.*)"$/, "$1"));
  return cells.length > 1 ? names.filter((name) => Number.isNaN(Number(name))) : [];
}

/** Offers the chosen file's column names in each field that is marked `data-column`. */
export function suggestColumns(form) {
  form.querySelector("[type=file]").addEventListener("change", async () => {
    const names = await columnNames(fileOf(form)).catch(() => []);
    for (const control of form.querySelectorAll("[data-column]")) {
      suggest(control, names.slice(0, MOST_SUGGESTIONS));
    }
  });
}

export const columnField = (name, options) =>
  textField(name, null, { placeholder: "none", "data-column": true, ...options });

/** The server splits the text at commas, unless a column has just that name. */
export const columnsField = (name, options) =>
  columnField(name, { "data-type": "list", hint: "Separated by commas", ...options });
