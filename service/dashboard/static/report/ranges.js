// Ways to write values that depend on the range that they span.
import * as format from "../lib/format.js";
import { axis, extent } from "../parts/plot.js";

const DAY = 86_400;

/** Like `format.brief`, with the digits that tell apart `steps` even steps across `values`. */
export function numbersAcross(values, steps = 30) {
  const [low, high] = extent(values);
  const size = Math.max(Math.abs(low), Math.abs(high));
  const digits = Math.floor(Math.log10(size)) - Math.floor(Math.log10((high - low) / steps)) + 1;
  if (!(digits > 4 && digits <= 15) || (size >= 1e4 && high - low >= steps)) return format.brief;
  return (value) => value.toLocaleString("en-US", { maximumSignificantDigits: digits });
}

/** For Unix seconds. A clock time alone is on day 0, and a few days need their hours too. */
export function timesAcross(values) {
  const [low, high] = extent(values);
  const clock = (time) => new Date(1000 * time).toJSON().slice(11, high - low < 1800 ? 19 : 16);
  if (low >= 0 && high < DAY) return clock;
  const hours = high - low < 20 * DAY && values.some((time) => time % DAY);
  return hours ? (time) => `${format.date(time)} ${clock(time)}` : format.date;
}

export const numberAxis = (title, values) => axis(title, values, { write: numbersAcross(values) });

export function timeAxis(title, values) {
  const [[low, high], write] = [extent(values), timesAcross(values)];
  const ticks = [0.2, 0.8].map((share) => low + share * (high - low));
  return axis(title, values, { write, tick: write, ticks });
}
