// A tone's frequency, level and THD against time, above a waterfall. Files and live streams share it.

import { COLOURS, DEEPEST, highest, lowest, plain, quantile, render } from "./drawing.js";
import { fixed, withPrefix } from "./numbers.js";

const [TITLE, TREND, FALL, AXIS] = [32, 66, 160, 26]; // heights, in pixels
export const ROWS = FALL - 10; // that a waterfall is sure to have pixels for; of more, some would not be drawn
const [LEFT, RIGHT] = [64, 16]; // margins, in pixels
const KEY = 140; // the length of the waterfall's key to its colours, in pixels
const FENCE = 4; // times the spread of the middle 90%; a value further out would flatten the rest
const FINEST_HERTZ = 1e-9; // of the frequency, and
const FINEST_DECIBELS = 0.001; // the least that an axis spans, or rounding would fill it
const FEW = 40; // points, up to which each is marked
const SAMPLED = 4000; // levels that a waterfall's floor is judged from

const isNumber = Number.isFinite;

// The range of the values, but for those that stand far out.
function scaleOf(values, finest) {
  const [low, high] = [quantile(values, 0.05), quantile(values, 0.95)];
  const reach = FENCE * Math.max(high - low, finest);
  const near = values.filter((value) => value >= low - reach && value <= high + reach);
  const middle = (lowest(near) + highest(near)) / 2;
  const half = 0.6 * Math.max(highest(near) - lowest(near), finest);
  return [middle - half, middle + half];
}

// The line, and a triangle at the edge for each value that is off the scale.
function linesOf({ name, unit, x, y }, colour, [low, high], digits) {
  const edge = 0.05 * (high - low);
  const out = y.flatMap((value, place) => (isNumber(value) && (value < low || value > high) ? [place] : []));
  const isAlone = (place) => !isNumber(y[place - 1]) && !isNumber(y[place + 1]);
  const isMarked = y.length <= FEW || y.some((value, place) => isNumber(value) && isAlone(place));
  return [{
    name, x, y, mode: isMarked ? "lines+markers" : "lines", line: { color: colour, width: 1.5 }, marker: { size: y.length <= FEW ? 4 : 2 },
    hovertemplate: `%{y:,.${digits}f} ${plain(unit)}<br>%{x}<extra></extra>`,
  }, {
    name: `${name} off the scale`, x: out.map((place) => x[place]), y: out.map((place) => (y[place] < low ? low + edge : high - edge)),
    customdata: out.map((place) => y[place]), mode: "markers",
    marker: { color: colour, size: 8, symbol: out.map((place) => (y[place] < low ? "triangle-down" : "triangle-up")) },
    hovertemplate: `%{customdata:,.${digits}f} ${plain(unit)}<br>%{x}<extra></extra>`,
  }];
}

function trendPanel(trend, colour) {
  const values = trend.y.filter(isNumber);
  const heading = `<b>${trend.name}</b>, ${plain(trend.unit)}`;
  if (!values.length) return { height: TREND, title: `${heading}: none found`, data: [{ name: trend.name, x: [], y: [] }], axis: { showticklabels: false, showgrid: false } };
  const isHertz = trend.unit === "Hz";
  const finest = isHertz ? FINEST_HERTZ * (Math.abs(values[0]) || 1) : FINEST_DECIBELS;
  const range = scaleOf(values, finest);
  const [low, high] = [lowest(values), highest(values)];
  const digits = Math.min(Math.max(2 - Math.floor(Math.log10(range[1] - range[0])), 0), 12);
  const ends = new Set([low, high].map((end) => fixed(end, Math.max(digits - 1, 0))));
  const summary = `${[...ends].join(" to ")}${isHertz && ends.size > 1 ? ` (${withPrefix(high - low, "Hz")})` : ""}`;
  const axis = { range, nticks: 5, exponentformat: "none", separatethousands: true };
  return { height: TREND, title: `${heading}: ${summary}`, data: linesOf(trend, colour, range, digits), axis };
}

function waterfallPanel({ heatmap, axis, unit, about }) {
  const levels = heatmap.z.flat().filter(isNumber);
  const step = Math.ceil(levels.length / SAMPLED) | 1; // odd, so as not to keep to a few columns
  const zmax = 5 * Math.ceil(highest(levels) / 5); // in steps, so that live colours hold still
  const zmin = Math.max(5 * Math.floor(quantile(levels.filter((_, place) => place % step === 0), 0.2) / 5), zmax - DEEPEST);
  const scale = levels.length ? { zmin: Math.min(zmin, zmax - 20), zmax } : { showscale: false };
  return {
    height: FALL, title: `<b>Waterfall</b>, ${plain(unit)}`, axis: { ...axis, title: { text: about, font: { size: 10 }, standoff: 2 }, showgrid: false },
    data: [{ type: "heatmap", colorscale: "Viridis", hoverongaps: false, ...scale, ...heatmap }],
  };
}

// A trend is {name, unit, x, y}, with null where the tone is absent. `fall` may be missing. `time` is the axis that all share.
export function drawTrends(element, trends, fall, time, more = {}) {
  const panels = [...trends.map((trend, place) => trendPanel(trend, COLOURS[place])), ...(fall ? [waterfallPanel(fall)] : [])];
  const inner = panels.reduce((sum, panel) => sum + TITLE + panel.height, -TITLE);
  const layout = { height: TITLE + inner + AXIS, margin: { l: LEFT, r: RIGHT, t: TITLE, b: AXIS }, showlegend: false, annotations: [], ...more };
  let top = inner;
  const data = panels.flatMap((panel, place) => {
    const [suffix, domain] = [place ? place + 1 : "", [(top - panel.height) / inner, top / inner]];
    top -= panel.height + TITLE;
    layout[`yaxis${suffix}`] = { ...panel.axis, domain, anchor: "x" };
    layout.xaxis = { ...time, anchor: `y${suffix}` };
    layout.annotations.push({
      text: panel.title, xref: "paper", yref: "paper", x: 0, y: domain[1], xanchor: "left", yanchor: "bottom", xshift: -LEFT, yshift: 5, showarrow: false,
    });
    const colorbar = {
      orientation: "h", lenmode: "pixels", len: KEY, thickness: 6, outlinewidth: 0, xpad: 0, ypad: 3, x: 1, xanchor: "right",
      y: domain[1], yanchor: "bottom", ticklabelposition: "outside", tickfont: { size: 10 }, tickangle: 0,
    };
    return panel.data.map((line) => ({ ...line, yaxis: `y${suffix}`, ...(line.type === "heatmap" && { colorbar: { ...colorbar, dtick: line.zmax - line.zmin > 100 ? 40 : 20 } }) }));
  });
  element.style.height = `${layout.height}px`;
  render(element, data, layout);
}
