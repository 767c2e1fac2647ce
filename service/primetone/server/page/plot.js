// Draws tones as stems, in decibels against frequency.

const MARGIN = { left: 58, right: 24, top: 12, bottom: 26 };
const compact = new Intl.NumberFormat("en", { notation: "engineering", maximumSignificantDigits: 6 });
const PREFIXES = { "-3": "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T", 15: "P" };

function add(svg, tag, attributes, text = "") {
  const element = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  svg.append(element);
}

function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((n) => n * power).find((n) => (high - low) / n <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

function label(value, unit) {
  const [digits, power] = compact.format(value).split("E");
  return power in PREFIXES ? `${digits} ${PREFIXES[power]}${unit}` : `${digits}e${power} ${unit}`;
}

export function draw(svg, tones, floor, unit) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  const decibels = (amplitude) => 20 * Math.log10(amplitude);
  const levels = tones.map((tone) => decibels(tone.amplitude));
  const places = tones.map((tone) => tone.frequency);
  const top = Math.max(...levels) + 6;
  const bottom = Math.max(Math.min(...levels) - 40, decibels(floor ?? 0) - 8);
  const pad = 0.06 * (Math.max(0, ...places) - Math.min(0, ...places)) || 1;
  const [low, high] = [Math.min(0, Math.min(...places) - pad), Math.max(0, ...places) + pad];
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const x = (frequency) => left + ((frequency - low) / (high - low)) * (right - left);
  const y = (level) => MARGIN.top + ((top - level) / (top - bottom)) * (height - MARGIN.top - MARGIN.bottom);

  for (const level of ticks(bottom, top, 6)) {
    add(svg, "line", { x1: left, x2: right, y1: y(level), y2: y(level) });
    add(svg, "text", { x: left - 8, y: y(level) + 4, "text-anchor": "end" }, `${level} dB`);
  }
  for (const frequency of ticks(low, high, width / 110)) {
    add(svg, "line", { x1: x(frequency), x2: x(frequency), y1: y(top), y2: y(bottom) });
    add(svg, "text", { x: x(frequency), y: height - 6, "text-anchor": "middle" }, label(frequency, unit));
  }
  if (floor && decibels(floor) > bottom) {
    const level = y(decibels(floor));
    add(svg, "line", { class: "floor", x1: left, x2: right, y1: level, y2: level });
    add(svg, "text", { x: right, y: level - 4, "text-anchor": "end" }, "floor");
  }
  tones.forEach((tone, n) => {
    const kind = tone.steady === false ? "tone unsteady" : "tone";
    const [cx, cy] = [x(tone.frequency), y(levels[n])];
    add(svg, "line", { class: kind, x1: cx, x2: cx, y1: cy, y2: y(bottom) });
    add(svg, "circle", { class: kind, cx, cy, r: 3 });
  });
}
