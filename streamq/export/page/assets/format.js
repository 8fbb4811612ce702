// Formats labels, numbers and times. Null means unknown or unbounded.

const UNKNOWN = "–";

/** Formats a name from an event: escapes invisible characters, and shortens it to `maxLength`. */
function label(name, maxLength = 40) {
  const escaped = name.replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}]/gu, (c) => {
    return "\\u" + c.codePointAt(0).toString(16).padStart(4, "0");
  });
  const letters = [...escaped];
  if (letters.length <= maxLength) return escaped.trim() ? escaped : `"${escaped}"`;
  return letters.slice(0, maxLength - 11).join("") + "…" + letters.slice(-10).join("");
}

function number(value, digits = 3) {
  if (value === null) return UNKNOWN;
  const size = Math.abs(value);
  if (size && (size < 1e-5 || size >= 1e15)) return value.toExponential(digits - 1);
  const notation = size >= 1e6 ? "compact" : "standard";
  return value.toLocaleString("en", { maximumSignificantDigits: digits, notation }).replace("-", "−");
}

const withUnit = (value, unit, digits) => number(value, digits) + (unit && value !== null ? ` ${unit}` : "");
const count = (n) => n.toLocaleString("en");
const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const share = (fraction) => (fraction === null ? UNKNOWN : `${number(100 * fraction, 2)}%`);
const percent = (fraction) => (fraction === null ? UNKNOWN : `${number(100 * fraction)}%`);
/** A difference of two shares, in percentage points. */
const points = (difference) => (difference === null ? UNKNOWN : `${difference > 0 ? "+" : ""}${number(100 * difference)}`);
const percentile = (quantile) => `P${Number((100 * quantile).toPrecision(12))}`;
const listed = (items) => new Intl.ListFormat("en-GB").format(items);

function lift(fraction) {
  if (fraction === null) return UNKNOWN;
  const size = Math.abs(100 * fraction);
  const digits = size < 99.95 ? size.toFixed(1) : number(size);
  return `${digits === "0.0" ? "" : fraction > 0 ? "+" : "−"}${digits}%`;
}

function range(lower, upper, format = number) {
  if (lower !== null && upper !== null) return `${format(lower)} to ${format(upper)}`;
  if (lower !== null) return `${format(lower)} or more`;
  return upper === null ? "unbounded" : `${format(upper)} or less`;
}

function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const [size, unit] = units.find(([size]) => seconds >= size) ?? [0.001, "ms"];
  return `${number(seconds / size, seconds < 1 ? 3 : 2)} ${unit}`;
}

function bytes(n) {
  const [size, unit] = [[1e9, "GB"], [1e6, "MB"]].find(([size]) => n >= size) ?? [1e3, "kB"];
  return `${number(n / size, 2)} ${unit}`;
}

/** A time on an axis whose ticks are `step` seconds apart. */
function clock(time, step, timeZone) {
  const minutes = { hour: "2-digit", minute: "2-digit" };
  const day = { month: "short", day: "numeric" };
  let parts = { ...minutes, second: "2-digit", fractionalSecondDigits: step < 1 ? 3 : undefined };
  if (step >= 60) parts = step >= 6 * 3600 ? { ...day, ...minutes } : minutes;
  if (step >= 86400) parts = step >= 180 * 86400 ? { year: "numeric", month: "short" } : day;
  return new Date(1000 * time).toLocaleString("en-GB", { ...parts, timeZone });
}

function moment(time, timeZone) {
  const style = { dateStyle: "medium", timeStyle: "medium", timeZone };
  return new Date(1000 * time).toLocaleString("en-GB", style) + (timeZone ? ` ${timeZone}` : "");
}
