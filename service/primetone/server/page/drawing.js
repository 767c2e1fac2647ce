// What the plots share. They are drawn by plotly.js.

import { number } from "./numbers.js";

export const COLOURS = ["#3f88e8", "#e07b14", "#2b9a55", "#c9464b", "#8a63c9", "#8c6a4f", "#cf5fa6", "#2aa3ad"];
export const GREY = "#8a94a2";
export const DEEPEST = 180; // dB under the top; below lies only rounding error

const IS_TOUCHED = matchMedia("(pointer: coarse)").matches; // a finger on a plot must still scroll the page
export const ZOOM_HINT = IS_TOUCHED ? "" : "Drag to zoom, and double-click to go back.";

// plotly.js reads some HTML in its text.
export const plain = (text) => text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);
export const highest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
export const lowest = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
export const quantile = (values, share) => Float64Array.from(values).sort()[Math.floor(share * values.length)];

// `layout` is plotly's, and its axes are given the page's style. With `uirevision`, a zoom outlasts new data.
export function render(element, data, layout) {
  const { color: ink, borderTopColor: grid } = getComputedStyle(element);
  const axis = { gridcolor: grid, zeroline: false, automargin: true, ticklabelstandoff: 3, exponentformat: "SI", minexponent: 3 };
  const cursor = { showspikes: true, spikemode: "across", spikethickness: -1, spikedash: "dot", spikecolor: ink };
  const axes = Object.entries(layout).filter(([name]) => /^.axis/.test(name)).map(([name, own]) => [name, { ...axis, ...cursor, ...own }]);
  const card = getComputedStyle(element.closest("section"));
  const whole = {
    font: { color: ink, family: "system-ui, sans-serif", size: 12 },
    paper_bgcolor: card.backgroundColor,
    plot_bgcolor: "rgba(0,0,0,0)",
    margin: { l: 56, r: 12, t: 26, b: 24 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { bgcolor: card.backgroundColor, bordercolor: ink, font: { color: card.color } },
    hovermode: "closest",
    hoverdistance: 40,
    dragmode: IS_TOUCHED ? false : "zoom",
    ...layout,
    ...Object.fromEntries(axes),
  };
  const modeBarButtons = [["zoom2d", "pan2d", "zoomOut2d", "resetScale2d", "toImage"]];
  const config = { responsive: true, displaylogo: false, doubleClick: "reset", showTips: false, modeBarButtons };
  Plotly[layout.uirevision ? "react" : "newPlot"](element, data, whole, { ...config, ...(IS_TOUCHED && { displayModeBar: false }) });
}

export const centreOf = (frame) => (frame.center_frequency ? `from the centre, ${number(frame.center_frequency, 12)} Hz` : "");

// A log axis shows the positive side, from `least` up.
export function frequencyAxis(frame, rate, [low, high], least, isLog) {
  const range = isLog ? [Math.log10(least), Math.log10(high) + 0.02] : [low - (high - low) / 100, high + (high - low) / 100];
  return { type: isLog ? "log" : "linear", range, title: { text: centreOf(frame), standoff: 4 }, ticksuffix: rate ? "Hz" : "", minexponent: 2 };
}
