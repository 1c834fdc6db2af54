// From what is typed in a field to what the API takes. A mistake throws its own advice.

function number(text) {
  // "10,000" is ten thousand. "0,001" is not one, and is refused below.
  const grouped = /^[1-9]\d{0,2}(,\d{3})+$/.test(text);
  const value = Number(grouped ? text.replaceAll(",", "") : text);
  if (!Number.isFinite(value)) throw new Error("Enter a number, such as 10, 0.5 or 1e-4.");
  return value;
}

function numbers(text) {
  return text
    .split(/[,;]?\s+|[;[\]]/)
    // A comma between bare digits may be a decimal mark, so it makes no list.
    .flatMap((word) => (/^[\d,]+$/.test(word) ? [word] : word.split(",")))
    .filter(Boolean)
    .map(number);
}

function penalties(text) {
  if (text.toLowerCase() === "auto") return "auto";
  const values = numbers(text);
  return values.length === 1 && !text.startsWith("[") ? values[0] : values;
}

/** "no: 1, yes: 5". A label may itself hold colons and commas. */
function factors(text) {
  if (text.toLowerCase() === "balanced") return "balanced";
  const pairs = [...text.matchAll(/\s*(.+?)\s*:\s*([\d.][\d.eE+-]*)\s*(?:,|$)/gy)];
  if (pairs.map(([pair]) => pair).join("") !== text) {
    throw new Error("Enter balanced, or labels with their factors, such as no: 1, yes: 5.");
  }
  return Object.fromEntries(pairs.map(([, label, factor]) => [label, number(factor)]));
}

/** "age: +, price: -1". A name may itself hold colons and commas. */
function signs(text) {
  const pairs = [...text.matchAll(/\s*(.+?)\s*[:=]\s*([-+]1?|[01])\s*(?:,|$)/gy)];
  if (pairs.map(([pair]) => pair).join("") !== text) {
    throw new Error("Enter columns with their signs, such as age: +, price: -.");
  }
  const value = (sign) => Number(/\d/.test(sign) ? sign : `${sign}1`);
  return Object.fromEntries(pairs.map(([, name, sign]) => [name, value(sign)]));
}

/** By a control's `data-type`. */
export const PARSERS = {
  text: (text) => text,
  boolean: (text) => text === "true",
  list: (text) => [text],
  number,
  numbers,
  penalties,
  factors,
  signs,
};

/** The reverse: a value as it would be typed. */
export function typed(value, write = String) {
  if (typeof value !== "object") return write(value);
  if (Array.isArray(value)) {
    return value.length === 1 ? `[${write(value[0])}]` : value.map(write).join(", ");
  }
  return Object.entries(value)
    .map(([label, factor]) => `${label}: ${write(factor)}`)
    .join(", ");
}
