// Draws the live view from a history: the figures, the spectrum, the table, the trends and the waterfall.

import { isFirm } from "../answers.js";
import { $, figure, tableRow } from "../dom.js";
import { COLOURS, DEEPEST, GREY, centreOf, frequencyAxis, highest, plain, quantile, render } from "../drawing.js";
import { decibels, fixed, levelUnit, rounded, shortLevelUnit, small, withPrefix } from "../numbers.js";
import { ROWS, drawTrends } from "../trends.js";
import { COLUMNS } from "./history.js";

const MOST_TONES = 12; // in the table
const SCALE_STEP = 20; // dB; the spectrum's scale moves in these, so that it mostly holds still
const NONE = "–";
const DISTORTION = [["thd_n_db", "THD+N, dB"], ["snr_db", "SNR, dB"], ["sfdr_db", "SFDR, dBc"]];

const hertz = (tone) => rounded(tone.absolute_frequency ?? tone.frequency, tone.frequency_uncertainty);
const level = (value) => (value == null ? NONE : fixed(value, 2));
const frequenciesOf = ({ lowest, step, levels }) => levels.map((_, cell) => lowest + cell * step);

// The frequencies that are shown: `band` if there is one, and of those the positive for a log axis.
function rangeOf({ lowest, step, levels }, { band, isLog }) {
  const [low, high] = band ?? [lowest, lowest + step * (levels.length - 1)];
  return isLog && high > 2 * step ? { low: Math.max(low, 2 * step), high, isLog } : { low, high, isLog: false };
}

function showNumbers(history, about) {
  const { latest } = history;
  const [tones, unit] = [latest?.tones ?? [], shortLevelUnit(about.unit)];
  const isDistortion = about.task === "distortion";
  $("#live-figures").replaceChildren(
    figure("Frequency, Hz", tones.length ? hertz(tones[0]) : latest ? "no tone" : NONE),
    figure(`Level, ${unit}`, level(tones.length ? decibels(tones[0].amplitude) : null)),
    figure("THD, dB", level(history.thd)),
    ...(isDistortion ? DISTORTION.map(([field, title]) => figure(title, level(latest?.[field]))) : []));
  const rows = tones.slice(0, MOST_TONES).map((tone) => [
    hertz(tone), tone.frequency_uncertainty ? small(tone.frequency_uncertainty) : NONE, level(decibels(tone.amplitude)),
    tone.dbc == null ? NONE : fixed(tone.dbc, 1), String(tone.name ?? tone.harmonic ?? NONE),
  ]);
  const body = $("#monitor tbody");
  while (rows.length < body.rows.length) rows.push(Array(5).fill("")); // or all below would jump
  $("#monitor thead").replaceChildren(tableRow("th", ["Frequency, Hz", "±", unit, "dBc", isDistortion ? "Line" : "Harmonic"]));
  body.replaceChildren(...rows.map((cells) => tableRow("td", cells)));
}

// It widens at once, and narrows only by two steps or more.
function steadied(old, bottom, top) {
  const [low, high] = [SCALE_STEP * Math.floor(bottom / SCALE_STEP), SCALE_STEP * Math.ceil(top / SCALE_STEP)];
  const fits = old && old[0] <= low && old[1] >= high && old[1] - old[0] < high - low + 3 * SCALE_STEP;
  return fits ? old : [low, high];
}

function drawSpectrum(history, about, view) {
  const { spectrum, hold, latest } = history;
  if (!spectrum) return;
  const [x, unit, tones] = [frequenciesOf(spectrum), plain(levelUnit(about.unit)), latest?.tones ?? []];
  const { low, high, isLog } = rangeOf(spectrum, view);
  const top = Math.max(highest(hold ?? spectrum.levels), -DEEPEST);
  view.scale = steadied(view.scale, Math.max(Math.min(quantile(spectrum.levels, 0.1), top - 40), top - DEEPEST), top + 3);
  const line = { x, mode: "lines", hovertemplate: `%{x:,.6~r} Hz<br>%{y:.1f} ${unit}<extra></extra>` };
  render($("#live-spectrum"), [
    { ...line, name: "peak hold", y: Array.from(hold ?? []), line: { color: GREY, width: 1 }, opacity: 0.7 },
    { ...line, name: "spectrum", y: spectrum.levels, line: { color: COLOURS[0], width: 1 } },
    {
      ...line, name: "tones", showlegend: false, mode: "markers", x: tones.map((tone) => tone.frequency), y: tones.map((tone) => decibels(tone.amplitude)),
      marker: { color: COLOURS[0], size: 7, symbol: tones.map((tone) => (isFirm(tone, latest) ? "circle" : "circle-open")) },
    },
  ], {
    xaxis: { ...frequencyAxis(about, true, [low, high], low, isLog), dtick: isLog && high > 30 * low ? 1 : undefined },
    yaxis: { range: [...view.scale], dtick: SCALE_STEP, title: { text: unit } },
    showlegend: true, uirevision: `${low} ${high} ${isLog}`,
  });
}

// `view` holds the user's choices, and keeps the spectrum's scale between calls.
export function showLatest(history, about, view) {
  showNumbers(history, about);
  drawSpectrum(history, about, view);
}

export function clearPanel() {
  $("#monitor tbody").replaceChildren();
  for (const plot of document.querySelectorAll("#monitor .plot")) Plotly.purge(plot);
}

// Its rows are even on the axis, which lets plotly.js draw it as one picture. So a log axis is a linear one of logarithms.
function waterfallOf(history, about, view, x) {
  const { lowest, step, levels } = history.spectrum;
  const { low, high, isLog } = rangeOf(history.spectrum, view);
  const [bottom, top] = isLog ? [Math.log10(low), Math.log10(high)] : [low, high];
  const height = (top - bottom) / ROWS;
  const cellAt = (row) => Math.round(((isLog ? 10 ** (bottom + row * height) : bottom + row * height) - lowest) / step);
  const runs = Array.from({ length: ROWS }, (_, row) => [cellAt(row), Math.min(cellAt(row + 1), levels.length - 1)]);
  const z = history.strips.get(view.seconds).waterfall(runs);
  const axis = { range: [bottom, top], ticksuffix: "Hz", minexponent: 2, nticks: 7 };
  if (isLog) {
    const multiples = top - bottom > 2 ? [1] : top - bottom > 0.7 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 6, 8];
    const ticks = [Math.floor(bottom), ...Array.from({ length: Math.ceil(top - bottom) }, (_, n) => Math.floor(bottom) + n + 1)]
      .flatMap((power) => multiples.map((each) => each * 10 ** power));
    Object.assign(axis, { tickvals: ticks.map(Math.log10), ticktext: ticks.map((tick) => withPrefix(tick, "Hz").replace(/\s/, "")) });
  }
  const heatmap = { ...x, y0: bottom + height / 2, dy: height, z, hovertemplate: "%{z:.1f} dB<br>%{x}<extra></extra>" };
  return { heatmap, axis, unit: shortLevelUnit(about.unit), about: centreOf(about) && "from the centre" };
}

// Time runs up to 0, which is the latest frame.
export function showTrends(history, about, view) {
  const strip = history.strips.get(view.seconds);
  if (!strip.columns.length) return;
  const [ticksuffix, unit] = view.seconds > 120 ? [" min", 60] : [" s", 1];
  const trend = (field, name, inUnit, scaled = (value) => value) => {
    const points = strip.trend(field);
    const y = points.map(({ value }) => (value == null ? null : scaled(value)));
    return { name, unit: inUnit, x: points.map(({ time }) => (time - history.time) / unit), y };
  };
  const trends = [
    trend("frequency", about.center_frequency ? "Offset" : "Frequency", "Hz"),
    trend("amplitude", "Level", levelUnit(about.unit), decibels),
    trend("thd_db", "THD", "dB"),
  ];
  const [span, dx] = [view.seconds / unit, strip.step / unit];
  const fall = history.spectrum && waterfallOf(history, about, view, { x0: dx / 2 - COLUMNS * dx, dx });
  const time = { range: [-span, 0], ticksuffix, exponentformat: "none", hoverformat: ".1f", nticks: 7 };
  drawTrends($("#live-trends"), trends, fall, time, { uirevision: JSON.stringify([view.seconds, view.band, view.isLog]) });
}

// Calls `draw` when asked, but at most every `least` milliseconds, and for at most a fifth of the browser's time.
// A hidden tab gets no animation frames, and so draws nothing.
export function paced(draw, least) {
  let [isAsked, next] = [false, 0];
  const run = () => {
    const began = performance.now();
    isAsked = false;
    draw();
    next = began + Math.max(least, 5 * (performance.now() - began));
  };
  return () => {
    if (!isAsked) setTimeout(() => requestAnimationFrame(run), next - performance.now());
    isAsked = true;
  };
}
