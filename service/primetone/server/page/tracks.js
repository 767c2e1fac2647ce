// A file by frames: its tracks, and the plot of one of them.

import { channelsOf, isIq } from "./answers.js";
import { centreOf, frequencyAxis, highest, lowest, quantile } from "./drawing.js";
import { decibels, fixed, levelUnit, number, rounded, shortLevelUnit, withPrefix } from "./numbers.js";
import { ROWS, drawTrends } from "./trends.js";

const TIME_UNITS = [[" d", 86400], [" h", 3600], [" min", 60]];
const FEWEST_UNITS = 10; // that a record lasts, for its axis to count in them

const present = (values) => values.filter(Number.isFinite);
const middleOf = (frame, rate) => frame.start_time - (frame.onset ?? 0) + frame.samples_read / rate / 2;

// Distortion, decay and channels are not linked into tracks. There, each channel's first tone stands for one.
function firstTonesOf({ frames, sample_rate: rate }) {
  return channelsOf(frames[0]).map(({ channel, unit }, place) => {
    const own = frames.map((frame) => channelsOf(frame)[place]);
    const [frequency, amplitude] = ["frequency", "amplitude"].map((field) => own.map(({ tones }) => tones[0]?.[field] ?? null));
    const name = frames[0].by_channel && channel;
    return { name, unit, time: frames.map((frame) => middleOf(frame, rate)), frequency, amplitude, thd: own.map((each) => each.thd_db ?? null) };
  });
}

// Each has a name, and for every frame a time, a frequency, an amplitude and perhaps a THD; null where it is absent.
export function tracksOf(answer) {
  const { time, tracks, thd_db: thd } = answer.tracks ?? {};
  const all = tracks?.map((track, place) => ({ ...track, time, thd: place ? [] : thd })) ?? firstTonesOf(answer);
  return all.filter(({ frequency }) => present(frequency).length).map((track) => ({
    ...track, name: track.name || withPrefix(quantile(present(track.frequency), 0.5), "Hz", 5),
    unit: track.unit ?? answer.unit, level: track.amplitude.map((amplitude) => (amplitude ? decibels(amplitude) : null)),
  }));
}

// A row for each track, which says more than one for each tone of each frame.
export function trackCells(answer) {
  const bin = answer.sample_rate / answer.tracks.frame;
  const body = tracksOf(answer).map(({ frequency, level }) => {
    const [hertz, levels] = [present(frequency), present(level)];
    const spreadOf = (values) => [quantile(values, 0.5), lowest(values), highest(values)];
    return [
      ...spreadOf(hertz).map((value) => rounded(value, (highest(hertz) - lowest(hertz)) / 10 || bin / 100)),
      ...spreadOf(levels).map((value) => fixed(value, 2)), `${number(hertz.length, 16)} of ${number(frequency.length, 16)}`,
    ];
  });
  const headings = ["Median frequency, Hz", "Lowest", "Highest", `Median level, ${levelUnit(answer.unit)}`, "Lowest", "Highest", "Frames"];
  return { headings: body.length ? headings : [], body, total: body.length };
}

// In decibels. Each cell takes the highest of those on its pixel of `axis`, or a narrow line could fall between two pixels.
function levelsOn({ type, range: [bottom, top] }, { frequencies, amplitudes }) {
  const pixels = frequencies.map((hertz) => (ROWS * (type === "log" ? Math.log10(hertz) : hertz)) / (top - bottom));
  const near = pixels.map((pixel, cell) => pixels.flatMap((other, place) => (place === cell || Math.abs(other - pixel) <= 0.75 ? [place] : [])));
  return amplitudes.map((row) => near.map((cells) => decibels(highest(cells.map((cell) => row[cell])))));
}

function waterfallOf(answer, inUnits, isLog) {
  const [{ times, frequencies }, [first], rate] = [answer.waterfall, answer.frames, answer.sample_rate];
  const unit = shortLevelUnit(answer.unit);
  const band = [frequencies[0] < 0 || isIq(first) ? -rate / 2 : 0, rate / 2];
  const axis = frequencyAxis(first, rate, band, rate / Math.min(first.samples_read, 1000), isLog);
  // A column's time is the start of its first frame. It is drawn at the middle of all its frames.
  const run = Math.ceil(answer.frames.length / times.length);
  const half = (middleOf(first, rate) + middleOf(answer.frames[run - 1], rate)) / 2 - times[0];
  const heatmap = {
    x: times.map((time) => inUnits(time + half)), y: frequencies, z: levelsOn(axis, answer.waterfall), transpose: true,
    hovertemplate: "%{y:,.5~r} Hz<br>%{x}<br>%{z:.1f} dB<extra></extra>",
  };
  return { heatmap, unit, about: centreOf(first) && "from the centre", axis };
}

export function drawTrack(element, answer, track, isLog) {
  const duration = answer.frames.at(-1).start_time - answer.frames[0].start_time;
  const [ticksuffix, seconds] = TIME_UNITS.find(([, each]) => duration >= FEWEST_UNITS * each) ?? ["s", 1];
  const inUnits = (time) => time / seconds;
  const x = track?.time.map(inUnits);
  const trends = !track ? [] : [
    { name: centreOf(answer.frames[0]) ? "Offset" : "Frequency", unit: "Hz", x, y: track.frequency },
    { name: "Level", unit: levelUnit(track.unit), x, y: track.level },
    ...(present(track.thd).length ? [{ name: "THD", unit: "dB", x, y: track.thd }] : []),
  ];
  drawTrends(element, trends, answer.waterfall && waterfallOf(answer, inUnits, isLog), { ticksuffix, minexponent: 2 });
  const axis = `yaxis${trends.length ? trends.length + 1 : ""}`;
  element.on("plotly_relayout", (changes) => {
    if (!answer.waterfall || !Object.keys(changes).some((name) => name.startsWith(`${axis}.`))) return;
    Plotly.restyle(element, { z: [levelsOn(element.layout[axis], answer.waterfall)] }, element.data.length - 1);
  });
}
