// The spectrum and the waveform of one record.

import { carrierOf, channelsOf, isFirm, isIq, tonesOf, unitOf } from "./answers.js";
import { COLOURS, DEEPEST, GREY, frequencyAxis, highest, lowest, plain, quantile, render } from "./drawing.js";
import { decibels, levelUnit, number, rounded } from "./numbers.js";

const CARRIER = "#c9464b";
const NOTHING = -5000; // dB; only zero is lower

function describe(tone, unit, level) {
  const place = rounded(tone.absolute_frequency ?? tone.frequency, tone.frequency_uncertainty);
  const parts = [`${place} ${unit}`, `${decibels(tone.amplitude).toFixed(2)} ${level}`];
  if (tone.dbc) parts.push(`${tone.dbc.toFixed(1)} dBc`);
  if (tone.q_factor && !tone.steady) parts.push(`Q ${number(tone.q_factor, 3)}`);
  return parts.join("<br>");
}

function channelLines(channel, colour, name, rate, bottom) {
  const tones = tonesOf(channel);
  const level = plain(levelUnit(channel.unit));
  const [x, y] = [tones.map((tone) => tone.frequency), tones.map((tone) => decibels(tone.amplitude))];
  const lines = [];
  if (channel.trace) {
    lines.push({
      x: channel.trace.frequencies, y: channel.trace.amplitudes.map(decibels), mode: "lines", opacity: 0.6,
      line: { color: colour, width: 1 }, name: name ?? "spectrum", legendgroup: colour,
      hovertemplate: `%{x:,.7~r} Hz<br>%{y:.1f} ${level}<extra></extra>`,
    });
  }
  if (!channel.trace || "onset" in channel) {
    lines.push({
      x: x.flatMap((at) => [at, at, null]), y: y.flatMap((top) => [bottom, top, null]), mode: "lines",
      line: { color: colour, width: 1 }, hoverinfo: "skip", showlegend: false, legendgroup: colour,
    });
  }
  lines.push({
    x, y, mode: "markers", name: "onset" in channel ? "first amplitude" : "tones", showlegend: !name, legendgroup: name ? colour : "tones",
    marker: { color: colour, size: 8, line: { width: 1.5, color: colour }, symbol: tones.map((tone) => (isFirm(tone, channel) ? "circle" : "circle-open")) },
    text: tones.map((tone) => `${tone.name ? `${tone.name}<br>` : ""}${describe(tone, rate ? "Hz" : "", level)}`),
    hovertemplate: "%{text}<extra></extra>",
  });
  return lines;
}

export function drawSpectrum(element, answer, bandwidth, isLog) {
  const [channels, rate, carrier] = [channelsOf(answer).slice(0, COLOURS.length), answer.sample_rate, carrierOf(answer)];
  const floor = answer.floor && !("onset" in answer) ? [decibels(answer.floor)] : [];
  const levels = channels.flatMap((channel) => {
    const traced = channel.trace?.amplitudes ?? [];
    const tones = tonesOf(channel).filter((tone) => tone.detected !== false).map((tone) => tone.amplitude);
    return [...tones, ...(traced.length ? [quantile(traced, 0.03), highest(traced)] : [])].map(decibels);
  }).concat(floor, carrier ? [decibels(carrier)] : []).filter((level) => level > NOTHING);
  const top = levels.length ? highest(levels) : 0;
  const bottom = Math.max(Math.min(lowest(levels), top - 40), top - DEEPEST) - 8;
  const half = (rate ?? bandwidth) / 2;
  const band = [isIq(answer) || !rate ? -half : 0, half];
  const least = answer.trace?.resolution ?? (rate ? rate / answer.samples : 1);
  const data = channels.flatMap((channel, place) =>
    channelLines(channel, COLOURS[place], channels.length > 1 ? plain(channel.channel) : null, rate, bottom));
  if (carrier) {
    data.push({
      x: [0], y: [decibels(carrier)], mode: "markers", name: "carrier", marker: { color: CARRIER, size: 9, symbol: "diamond" },
      hovertemplate: `carrier<br>%{y:.2f} ${plain(levelUnit(answer.unit))}<extra></extra>`,
    });
  }
  data.push(...floor.map((level) => ({
    x: [band[0], least, half], y: [level, level, level], mode: "lines", name: "floor", hoverinfo: "skip",
    line: { color: GREY, width: 1, dash: "dot" },
  })));
  const yaxis = { range: [bottom, top + 0.08 * (top - bottom)], title: { text: plain(levelUnit(unitOf(answer))) } };
  element.style.height = "";
  render(element, data, { xaxis: frequencyAxis(answer, rate, band, least, isLog), yaxis, showlegend: true });
}

export function drawWaveform(element, answer) {
  const channels = channelsOf(answer).slice(0, COLOURS.length);
  const data = channels.flatMap(({ waveform: { times, samples, fit } }, place) => {
    const shared = { x: times, mode: "lines", showlegend: !place, hovertemplate: "%{x:.6~s}s<br>%{y:.5~g}" };
    const faint = { color: channels.length > 1 ? COLOURS[place] : GREY, width: 3 };
    return [
      { ...shared, y: samples, name: "samples", legendgroup: "samples", line: faint, opacity: 0.45 },
      { ...shared, y: fit, name: "fit", legendgroup: "fit", line: { color: COLOURS[place], width: 1 } },
    ];
  });
  const text = plain([isIq(answer) && "I", unitOf(answer)].filter(Boolean).join(", "));
  render(element, data, { xaxis: { ticksuffix: "s", minexponent: 2 }, yaxis: { title: { text } } });
}
