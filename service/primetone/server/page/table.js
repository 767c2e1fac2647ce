// An answer's rows, as the cells of a table or as CSV.

import { rowsOf, unitOf } from "./answers.js";
import { fixed, number, period, rounded, small } from "./numbers.js";

const DEGREES = 180 / Math.PI;
const PHASE_ROUNDING = 1e-3; // degrees; finer digits are of no use to anyone
const CLOCK = ["time_column", "time_unit", "time_unit_source"];
const LAST_IN_CSV = ["warning_codes", "more_lines", "width", ...CLOCK, "thd_n_db", "thd_percent", "wander_db",
  "gain_uncertainty", "phase_difference_uncertainty"];
const SLOW = 0.1; // hertz, under which people think in periods
const CYCLES = 16; // digits, which hold any whole frequency

const measured = (value, spread) => `${rounded(value, spread)}${spread ? ` ± ${small(spread)}` : ""}`;
const places = (count) => (value) => fixed(value, count);
const yesOrNo = (value) => (value ? "yes" : "no");
const hertz = (value, row) =>
  (row.frequency_uncertainty == null ? number(value, CYCLES) : rounded(value, row.frequency_uncertainty));

export const FIGURES = [
  ["thd_db", "THD, dB"], ["snr_db", "SNR, dB"], ["sinad_db", "SINAD, dB"], ["sfdr_db", "SFDR, dBc"],
  ["enob", "ENOB, bits"], ["imd3_db", "IMD3, dBc"], ["toi_db", "TOI, dB"], ["image_db", "Image, dBc"],
  ["thd_n_db", "THD+N, dB"], ["thd_percent", "THD, %", (value) => number(value, 3)], ["wander_db", "Wander, dB"],
];

// A field, its heading and its text. A column shows if any row has text for it.
function columnsOf(answer) {
  const unit = unitOf(answer);
  const isAliased = (value) => Math.abs(value) > answer.sample_rate / 2;
  return [
    ["start_time", "Start, s", (value) => number(value, 7)],
    ["name", "Line", String],
    ["frequency", answer.sample_rate ? "Frequency, Hz" : "Frequency", hertz],
    ["frequency_uncertainty", "±", small],
    ["frequency", "Period", (value) => (answer.sample_rate && value && Math.abs(value) < SLOW ? period(value) : null)],
    ["width", "Width, Hz", (value) => (value ? small(value) : null)],
    ["absolute_frequency", "Absolute, Hz", (value, row) => fixed(value, hertz(row.frequency, row).split(".")[1]?.length ?? 0)],
    ["unaliased_frequency", "Aliased from, Hz", (value, row) => (isAliased(value) ? hertz(value, row) : null)],
    ["harmonic", "Harmonic", (value, row) => (row.name ? null : String(value))],
    ["channel", "Channel", String],
    ["amplitude", unit ? `Amplitude, ${unit} peak` : "Amplitude, peak",
      (value, row) => `${measured(value, row.amplitude_uncertainty)} ${(!unit && row.unit) || ""}`.trim()],
    ["phase", "Phase, °", (value, row) => rounded(value * DEGREES, Math.max((row.phase_uncertainty ?? 0) * DEGREES, PHASE_ROUNDING))],
    ["gain", "Gain, dB", (value) => (value ? fixed(20 * Math.log10(value), 2) : null)],
    ["gain_uncertainty", "± dB", (value, row) => (value && row.gain ? small((20 * Math.LOG10E * value) / row.gain) : null)],
    ["phase_difference", "Lead, °", (value) => fixed(value * DEGREES, 2)],
    ["phase_difference_uncertainty", "± °", (value) => (value ? small(value * DEGREES) : null)],
    ["decay_rate", "Decay, 1/s", (value, row) => measured(value, row.decay_uncertainty)],
    ["q_factor", "Q", (value, row) => (row.steady ? null : measured(value, row.q_uncertainty))],
    ["dbc", "dBc", places(1)],
    ["over_floor_db", "Over the floor, dB", places(1)],
    ...("thd_db" in (answer.frames?.[0] ?? {})
      ? FIGURES.map(([field, heading, text = places(2)]) => [field, heading, text])
      : [["snr_db", "Whole-band SNR, dB", places(1)]]),
    ["detected", "Detected", yesOrNo],
    ["steady", "Steady", (value, row) => (row.name || "decay_rate" in row ? null : yesOrNo(value))],
  ];
}

export function cellsOf(answer, most) {
  const rows = rowsOf(answer);
  const columns = columnsOf(answer)
    .map(([field, heading, text]) => [heading, ...rows.slice(0, most).map((row) => (row[field] == null ? null : text(row[field], row)))])
    .filter(([, ...cells]) => cells.some((cell) => cell !== null));
  const [headings = [], ...body] = (columns[0] ?? []).map((_, line) => columns.map((column) => column[line] ?? "–"));
  return { headings, body, total: rows.length };
}

// A spreadsheet would run text that begins like a formula.
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${/^\s*[=+\-@]/.test(value) ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

export function csvOf(answer) {
  const figures = "fundamental" in answer ? FIGURES.map(([field]) => [field.replace("snr_db", "total_snr_db"), answer[field]]) : [];
  const start = answer.start_time == null ? {} : { start_time: answer.start_time };
  const clock = answer.time_unit ? Object.fromEntries(CLOCK.map((field) => [field, answer[field]])) : {};
  const rows = rowsOf(answer).map((row) => ({ ...clock, channel: answer.channel, unit: answer.unit, ...row, ...Object.fromEntries(figures), ...start }));
  const present = Object.keys(rows[0] ?? { frequency: 0, amplitude: 0 });
  const fields = [...present.filter((field) => !LAST_IN_CSV.includes(field)), ...LAST_IN_CSV.filter((field) => present.includes(field))];
  return [fields, ...rows.map((row) => fields.map((field) => csvCell(row[field])))].map((cells) => `${cells.join(",")}\n`).join("");
}
