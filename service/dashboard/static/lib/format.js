// Numbers and times as people read them. A missing value is a dash.
import { typed } from "./parse.js";

const orDash = (format) => (value) => (value === null || value === undefined ? "–" : format(value));

const digits = (value, count) => value.toLocaleString("en-US", { maximumSignificantDigits: count });

export const count = orDash((value) => value.toLocaleString("en-US", { maximumFractionDigits: 0 }));

export const decimal = orDash((value) =>
  value.toLocaleString("en-US", { maximumFractionDigits: 2 }),
);

export const percent = orDash((share) => `${Math.floor(share * 100)}%`);

/** Never rounds a few to none, or most to all. */
export const share = orDash((part) => {
  if (part > 0 && part < 0.001) return "< 0.1%";
  return part < 1 && part > 0.999 ? "> 99.9%" : `${Number((100 * part).toFixed(1))}%`;
});

const isExtreme = (value) => value !== 0 && (Math.abs(value) < 1e-3 || Math.abs(value) >= 1e5);

export const metric = orDash((value) =>
  isExtreme(value) ? value.toExponential(3) : value.toPrecision(5),
);

/** A value from the user's table. Whole numbers, such as years, keep every digit. */
export const brief = orDash((value) => {
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-3)) return value.toExponential(2);
  return size >= 1e4 ? count(value) : String(Number(value.toPrecision(4)));
});

export const date = orDash((seconds) => new Date(1000 * seconds).toJSON()?.split("T")[0] ?? "–");

export const setting = orDash((value) => {
  if (typeof value === "object") return typed(value, setting);
  if (typeof value !== "number") return String(value);
  if (Number.isSafeInteger(value)) return String(value);
  const rounded = Number(value.toPrecision(4));
  return isExtreme(rounded) ? rounded.toExponential() : String(rounded);
});

export const gigabytes = orDash((bytes) =>
  bytes < 1e6 ? "< 0.001 GB" : `${digits(bytes / 1e9, bytes < 1e9 ? 2 : 3)} GB`,
);

export const bytes = orDash((size) => {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(size, 1)) / 3));
  return `${digits(size / 1000 ** power, 3)} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
});

export const duration = orDash((seconds) => {
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  const whole = Math.round(seconds);
  const minutes = Math.floor(whole / 60);
  if (!minutes) return `${whole} s`;
  if (minutes < 60) return `${minutes} min ${whole % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
});

export const moment = orDash((time) =>
  new Date(time)
    .toLocaleString(undefined, {
      month: "short",
      day: "numeric",
      hour: "2-digit",
      minute: "2-digit",
    })
    .replace(/ (?=[AP]M$)/, "\u00a0"),
);
