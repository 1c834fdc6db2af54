// Numbers and times as people read them. A missing value is a dash.

const orDash = (format) => (value) => (value === null || value === undefined ? "–" : format(value));

const digits = (value, count) => value.toLocaleString("en-US", { maximumSignificantDigits: count });

export const count = orDash((value) => value.toLocaleString("en-US", { maximumFractionDigits: 0 }));

export const decimal = orDash((value) =>
  value.toLocaleString("en-US", { maximumFractionDigits: 2 }),
);

export const percent = orDash((share) => `${Math.floor(share * 100)}%`);

const isExtreme = (value) => value !== 0 && (Math.abs(value) < 1e-3 || Math.abs(value) >= 1e5);

export const metric = orDash((value) =>
  isExtreme(value) ? value.toExponential(3) : value.toPrecision(5),
);

export const setting = orDash((value) => {
  if (typeof value !== "number") return String(value);
  if (Number.isSafeInteger(value)) return String(value);
  const rounded = Number(value.toPrecision(4));
  return isExtreme(rounded) ? rounded.toExponential() : String(rounded);
});

export const gigabytes = orDash((bytes) =>
  bytes < 1e6 ? "< 0.001 GB" : `${digits(bytes / 1e9, bytes < 1e9 ? 2 : 3)} GB`,
);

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
