// Numbers as people type them and read them.

const POWERS = { "": 0, k: 3, K: 3, M: 6, G: 9, T: 12 };
const TYPED = /^([-+]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d+))? ?([kKMGT]?)(?:Hz|Sa?\/s)?$/;
const TYPED_TIME = /^([-+]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d+))? ?(?:([mu\u00b5\u03bcnp]?)s|(min|h|d))?$/;
const YEAR = 365.25 * 86400;
const PERIOD_UNITS = [["Myr", 1e6 * YEAR], ["kyr", 1e3 * YEAR], ["yr", YEAR], ["d", 86400], ["h", 3600], ["min", 60]];
const PREFIXES = [["G", 1e9], ["M", 1e6], ["k", 1e3], ["", 1], ["m", 1e-3], ["µ", 1e-6], ["n", 1e-9]];
const MOST_DIGITS = 11;
const twoDigits = new Intl.NumberFormat("en", { minimumSignificantDigits: 2, maximumSignificantDigits: 2 });

// Such as "9k" or "2.4 MHz"; NaN for anything else.
export function parsed(text) {
  const match = TYPED.exec(text.trim());
  return match ? Number(`${match[1]}e${Number(match[2] ?? 0) + POWERS[match[3]]}`) : NaN;
}

// Such as "45", "250 ms" or "2min"; NaN for anything else.
export function parsedSeconds(text) {
  const match = TYPED_TIME.exec(text.trim());
  if (!match) return NaN;
  const power = match[3] ? { m: -3, n: -9, p: -12 }[match[3]] ?? -6 : 0;
  const seconds = Number(`${match[1]}e${Number(match[2] ?? 0) + power}`);
  return match[4] ? Number((seconds * { min: 60, h: 3600, d: 86400 }[match[4]]).toPrecision(15)) : seconds;
}

export const number = (value, digits) => value.toLocaleString("en", { maximumSignificantDigits: digits });

export const small = (value) => (value && Math.abs(value) < 1e-4 ? value.toExponential(1) : twoDigits.format(value));

export const fixed = (value, places) =>
  value.toLocaleString("en", { minimumFractionDigits: places, maximumFractionDigits: places, signDisplay: "negative" });

// To two digits of the uncertainty.
export function rounded(value, uncertainty) {
  if (!uncertainty || uncertainty < Math.abs(value) * 10 ** (2 - MOST_DIGITS)) return number(value, MOST_DIGITS - 2);
  const place = Math.floor(Math.log10(uncertainty)) - 1;
  if (place < -6 && Math.abs(value) < 1e-4) {
    return Math.abs(value) < 10 ** place ? "0" : value.toExponential(Math.floor(Math.log10(Math.abs(value))) - place);
  }
  return place > 0 ? fixed(Math.round(value / 10 ** place) * 10 ** place, 0) : fixed(value, -place);
}

// Such as "62 mHz".
export function withPrefix(value, unit, digits = 2) {
  const [prefix, size] = PREFIXES.find(([, each]) => Math.abs(value) >= each) ?? (value ? PREFIXES.at(-1) : ["", 1]);
  return `${number(value / size, digits)}\u00a0${prefix}${unit}`;
}

// In the longest unit of which it is two or more, such as "12.42 h".
export function period(frequency) {
  const seconds = 1 / Math.abs(frequency);
  const [unit, length] = PERIOD_UNITS.find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
  return `${number(seconds / length, 4)} ${unit}`;
}

export const decibels = (amplitude) => 20 * Math.log10(Math.max(amplitude, 1e-300));

export const shortLevelUnit = (unit) => (unit === "FS" ? "dBFS" : "dB");

export const levelUnit = (unit) => (unit === "FS" ? "dBFS" : unit ? `dB re 1 ${unit} peak` : "dB re a peak of 1");
