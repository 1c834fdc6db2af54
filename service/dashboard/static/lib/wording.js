// The server's messages name the API's fields and routes. Here they take the forms' words.
import { h } from "./dom.js";

/** What the forms call the options for reading a file. */
export const LABELS = {
  label: "Label column",
  drop: "Columns to leave out",
  keep: "Columns to keep",
  categorical: "Categorical columns",
  text: "Text columns",
  positive: "Positive class",
  weight: "Weight column",
  exposure: "Exposure column",
  offset: "Offset column",
  group: "Group column",
  time: "Time column",
  test_fraction: "Fraction of the rows",
  test_rows: "Last rows of the file",
  test_source: "Separate file",
  format: "Format",
  sheet: "Sheet",
  header: "First row is names",
  decimal: "Decimal mark",
  day_first: "01/02/2024 means",
  encoding: "Encoding",
};

// A user's own text, which messages quote; a name in backticks; a bare name: test_rows, l1.
const PARTS =
  /((?<!\w)'(?:[^'\\\n]|\\.)*'(?!\w)|`[^`\n]+`|(?<![^\s(])(?:[a-z]+[._][a-z_]+|l[12])\b(?![./]\w))/;

/** The message as text and `code` elements. `labels` gives the words for each field. */
export function worded(message, labels = LABELS) {
  return message
    .replace(/ GET \/v1\/\w+ lists them\./, "")
    .replace("` to true or false", "`")
    .replace("`header` to false", "`header` to no")
    .replace(/set "loss": (?=")/g, "set “Loss” to ")
    .split(PARTS)
    .map((part, index) => {
      if (index % 2 === 0 || part.startsWith("'")) return part;
      const name = part.replaceAll("`", "");
      if (Object.hasOwn(labels, name)) return `“${labels[name]}”`;
      return name === part ? part : h("code", null, name);
    });
}
