// What the live view remembers. Its size is fixed, however long a stream runs and however fast.

import { decibels } from "../numbers.js";

export const COLUMNS = 240; // that each span of time is cut into; a phone has a pixel for each
const FIGURES = ["frequency", "amplitude", "thd_db"];
const [GAP_STEPS, GAP_SECONDS] = [3, 1]; // a wait of this many usual steps, and this long besides, is a gap

const higher = (held, levels) => held?.map((level, cell) => Math.max(level, levels[cell])) ?? levels;

// The last `seconds`. A column keeps the peaks of its spectra and the extremes of each figure, so no excursion is lost.
class Strip {
  constructor(seconds) {
    this.step = seconds / COLUMNS;
    this.columns = [];
  }

  // Gives the column that the frame went into.
  add(time, figures, isAfterGap) {
    const place = Math.floor(time / this.step);
    let column = this.columns.at(-1);
    if (!column || place > column.place) {
      const from = column && !isAfterGap ? column.place + 1 : place;
      this.columns.push((column = { from, place, isAfterGap, extremes: {}, peaks: null }));
      while (this.columns[0].place <= place - COLUMNS) this.columns.shift();
    }
    for (const name of FIGURES.filter((each) => Number.isFinite(figures[each]))) {
      const point = { time, value: figures[name] };
      const [low, high] = column.extremes[name] ?? [point, point];
      column.extremes[name] = [point.value < low.value ? point : low, point.value > high.value ? point : high];
    }
    return column;
  }

  // Points of {time, value}, with a null value wherever the line must break.
  trend(name) {
    return this.columns.flatMap(({ place, isAfterGap, extremes }) => {
      const points = [...new Set(extremes[name])].sort((a, b) => a.time - b.time);
      return isAfterGap || !points.length ? [{ time: place * this.step, value: null }, ...points] : points;
    });
  }

  // For each run of cells, its peak in each column up to the latest; null where nothing came.
  waterfall(runs) {
    const rows = runs.map(() => Array(COLUMNS).fill(null));
    const oldest = this.columns.at(-1).place - COLUMNS + 1;
    for (const { from, place, peaks } of this.columns.filter((column) => column.peaks)) {
      runs.forEach(([first, last], row) => {
        let peak = peaks[first];
        for (let cell = first + 1; cell <= last; cell++) peak = Math.max(peak, peaks[cell]);
        rows[row].fill(peak, Math.max(from - oldest, 0), place - oldest + 1);
      });
    }
    return rows;
  }
}

export class History {
  time = -Infinity; // of the latest frame, by the server's clock
  step = Infinity; // the usual seconds between frames
  latest = null; // the answer for that frame
  thd = null; // and its THD
  spectrum = null; // {lowest, step, levels}, in decibels
  hold = null; // the highest that each of those levels has been

  // `spans` are the seconds that can be shown.
  constructor(spans) {
    this.strips = new Map(spans.map((seconds) => [seconds, new Strip(seconds)]));
  }

  // The seconds without a frame that count as a gap.
  get patience() {
    return GAP_STEPS * this.step + GAP_SECONDS;
  }

  #addFrame(time, figures) {
    const waited = time - this.time;
    const isAfterGap = waited > this.patience;
    if (Number.isFinite(waited)) this.step = Number.isFinite(this.step) ? 0.8 * this.step + 0.2 * waited : waited;
    [this.time, this.thd] = [time, figures.thd_db];
    return [...this.strips.values()].map((strip) => strip.add(time, figures, isAfterGap));
  }

  // Takes an update as the server sends it. After a reconnection it repeats frames, which are passed over.
  add({ trend, spectrum, latest }) {
    const [known, touched] = [this.time, new Set()];
    trend.wall_time.forEach((time, place) => {
      const figures = Object.fromEntries(FIGURES.map((name) => [name, trend[name][place]]));
      if (time >= known) for (const column of this.#addFrame(Math.max(time, this.time), figures)) touched.add(column);
    });
    this.latest = latest ?? this.latest;
    if (!spectrum) return;
    const peaks = Float32Array.from(spectrum.peaks, decibels);
    this.spectrum = { lowest: spectrum.lowest, step: spectrum.step, levels: spectrum.amplitudes.map(decibels) };
    this.hold = higher(this.hold, peaks);
    for (const column of touched) column.peaks = higher(column.peaks, peaks);
  }
}
