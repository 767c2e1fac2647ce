// Shows an answer, or a message in its place. Text is only ever set as text.

import { carrierOf, channelsOf, framesOf, isFirm } from "./answers.js";
import { $, element, figure, labelOf, showChoices, tableRow } from "./dom.js";
import { ZOOM_HINT } from "./drawing.js";
import { decibels, fixed, levelUnit, number, small } from "./numbers.js";
import { drawSpectrum, drawWaveform } from "./plots.js";
import { FIGURES, cellsOf, csvOf } from "./table.js";
import { drawTrack, trackCells, tracksOf } from "./tracks.js";

const MOST_ROWS = 300;
const MOST_WARNINGS = 8;
const MOST_CHANNELS = 32; // buttons; any other can be typed
const MEANINGS = {
  exact: () => "",
  certified: (answer) =>
    `If all but the ${answer.sparsity} strongest tones add at most ${small(answer.floor)} to any bin ` +
    `that the proof uses, none was missed and each coefficient is within ${small(answer.error_bound)}.`,
  checked: () => "On samples outside the fit, what is left looks like noise.",
  unverified: (answer) => answer.reason,
};
// The server names its options, which here have other names.
const CURES = [
  [/set damped \(--damped\)/g, "choose “Decay and Q”"],
  [/damped \(--damped\)/g, "“Decay and Q”"],
  [/set tones \(--tones\) to 2/g, "choose “Two-tone distortion”"],
  [/tones \(--tones\) is 2/g, "this is a two-tone test"],
  [/more than k=/g, "more than "],
  [/\b(raise|lower) k\b/g, "$1 “Tones”"],
  [/^k\b/, "“Tones”"],
];

export function inPageWords(text, form = $("#capture")) {
  const named = (whole, name) => {
    const field = form.elements[name];
    if (field?.closest("details")) $("#more").open = true;
    return field ? `“${labelOf(field)}”` : name;
  };
  return CURES.reduce((words, cure) => words.replace(...cure), text)
    .replace(/(\w+) \(--[a-z-]+[^)]*\)/g, named)
    .replace(/^(sample_rate|full_scale|center_frequency)\b/, named);
}

// On a phone the forms fill the screen, and an answer would come unseen below them.
function reveal(part) {
  if (part.getBoundingClientRect().top > 0.65 * innerHeight) part.scrollIntoView({ block: "nearest" });
}

export function say(text) {
  Object.assign($("#message"), { textContent: inPageWords(text), hidden: !text });
  if (text && $("#result").contains(document.activeElement)) $("#message").focus();
  $("#result").hidden = Boolean(text);
  if (text) reveal($("#message"));
}

// Sentences of two frames have one key if they have one code and hold for the same channels.
function warningsByKind(frame) {
  const [channels, told] = [channelsOf(frame), new Map()];
  const codes = new Map(channels.flatMap((each) => each.warnings.map((sentence, place) => [sentence, each.warning_codes[place]])));
  for (const [sentence, code] of codes) {
    const some = channels.filter((channel) => channel.warnings.includes(sentence));
    const where = some.length < channels.length ? `In ${some.map((each) => each.channel).join(", ")}: ` : "";
    let kind = where + code;
    while (told.has(kind)) kind += "+";
    told.set(kind, where + sentence);
  }
  return told;
}

// Each kind once, with the frames or the channels that it holds for.
function warningsOf(answer) {
  const [frames, kinds] = [framesOf(answer), new Map()];
  for (const [kind, sentence] of frames.flatMap((frame) => [...warningsByKind(frame)])) {
    if (!kinds.has(kind)) kinds.set(kind, []);
    kinds.get(kind).push(sentence);
  }
  const counted = [...kinds.values()].sort((a, b) => b.length - a.length).map((alike) => {
    const example = new Set(alike).size > 1 ? ", for example" : "";
    return example || alike.length < frames.length ? `In ${alike.length} of ${frames.length} frames${example}: ${alike[0]}` : alike[0];
  });
  const all = [...(answer.frames ? answer.warnings ?? [] : []), ...counted];
  const rest = all.length - MOST_WARNINGS;
  return [...all.slice(0, MOST_WARNINGS), ...(rest > 0 ? [`And ${rest} more, which “Save JSON” keeps.`] : [])];
}

function clockOf({ time_column: column, time_unit: unit, time_unit_source: source }) {
  if (!unit) return "";
  const how = { date: "as dates", samples: "counting samples" }[unit] ?? `in ${unit}`;
  const cure = source === "assumed" && unit !== "samples" ? "; “Time unit” overrules it" : "";
  return ` It is timed by ${column == null ? "a step in the header" : `column ${column}`}, ${how} (${source}${cure}).`;
}

function accountOf(answer, total) {
  const [frames, carrier] = [framesOf(answer), !answer.frames && carrierOf(answer)];
  const [first] = frames;
  const read = `Read ${number(first.samples_read, 16)} of ${number(total, 16)} samples (${number((100 * first.samples_read) / total, 2)}%)`;
  const crowded = first.harmonics ? 0 : frames.filter((frame) => frame.more_lines).length;
  const began = (first.start_time ?? 0) - (first.onset ?? 0);
  const others = answer.channels?.length - 1;
  return [
    answer.frames ? `${number(frames.length, 16)} ${frames.length > 1 ? "frames" : "frame"} of ${number(first.samples_read, 16)} samples` : read,
    answer.sample_rate && ` at ${number(answer.sample_rate, 9)} Hz`,
    began && `, starting at ${number(began, 9)} s`,
    `, on the ${first.backend === "cpu" ? "CPU" : "GPU"}.`,
    clockOf(answer),
    others > 0 && (first.by_channel ? ` Gains and leads are against ${answer.channel}.` : ` This is channel ${answer.channel}, of ${others + 1}.`),
    frames.every((frame) => !frame.tones.length) && ` No tone was found${others > 0 && !first.by_channel ? " in it; try another below" : ""}.`,
    frames.every((frame) => !frame.tones.length) && first.status !== "unverified" && first.reason && !first.warnings.includes(first.reason) && ` That is because ${first.reason}.`,
    answer.explained > 0 && ` These tones explain ${number(100 * answer.explained, 4)}% of the power.`,
    crowded && ` There are more lines${answer.frames ? ` in ${number(crowded, 16)} of the frames` : ""}.`,
    carrier && ` The carrier is at ${fixed(decibels(carrier), 2)} ${levelUnit(answer.unit)}.`,
    first.harmonics && ` Harmonics are counted up to number ${first.harmonics}.`,
  ].filter(Boolean).join("");
}

function captionOf(answer, shown, total) {
  const hollow = "fundamental" in answer ? "under the noise" : "not steady";
  const { window, resolution } = answer.trace ?? {};
  return [
    resolution && `The spectrum holds the peaks of bins of ${number(resolution, 3)} Hz, with ${window === "none" ? "no" : "a Nuttall"} window.`,
    !answer.trace && !answer.waterfall && "Only the tones are drawn, and not the spectrum between them.",
    answer.tones?.some((tone) => !isFirm(tone, answer)) && `Hollow marks are ${hollow}.`,
    answer.frames && "Each trend is scaled to what moves, and a triangle marks a value off its scale.",
    ZOOM_HINT,
    answer.tracks && "The table has a row for each track; “Save CSV” has every frame.",
    shown < total && `The table has the first ${shown} of ${number(total, 16)} rows; “Save CSV” has all.`,
  ].filter(Boolean).join(" ");
}

function showChannels(answer, choose) {
  const [names, isJoint] = [answer.channels ?? [], "by_channel" in framesOf(answer)[0]];
  const choices = names.slice(0, MOST_CHANNELS).map((name) => [name, !isJoint && name === answer.channel, () => choose(name)]);
  if (!framesOf(answer)[0].harmonics) choices.push(["All together", isJoint, () => choose("all")]);
  showChoices($("#channels"), names.length > 1 ? choices : []);
}

function showPlots(answer, total) {
  const tracks = answer.frames ? tracksOf(answer) : [];
  const draw = () => {
    if (answer.frames) drawTrack($("#plot"), answer, tracks[$("#track").selectedIndex], $("#log").checked);
    else drawSpectrum($("#plot"), answer, total, $("#log").checked);
  };
  $("#plot").ariaLabel = answer.frames ? "Frequency, level and THD against time, above the waterfall" : "The spectrum, with its tones marked";
  $("#waveform").hidden = !answer.waveform;
  $("#track").replaceChildren(...tracks.map((track) => new Option(track.name)));
  $("#track").closest("label").hidden = tracks.length < 2;
  $("#track").onchange = $("#log").onchange = draw;
  $("#plot").hidden = Boolean(answer.frames) && !tracks.length && !answer.waterfall;
  if (!$("#plot").hidden) draw();
  if (answer.waveform) drawWaveform($("#waveform"), answer);
}

function save(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}

export function show(answer, total, name, chooseChannel) {
  say("");
  const frames = framesOf(answer);
  const worst = frames.find((frame) => frame.status === "unverified") ?? frames[0];
  const source = answer.frames || worst.samples_read === total ? "from every sample" : "from a part of the samples";
  const status = worst.status === "exact" ? source : worst.status;
  Object.assign($("#status"), { textContent: status, className: worst.status });
  $("#meaning").textContent = inPageWords(MEANINGS[worst.status](worst));
  $("#account").textContent = accountOf(answer, total);
  $("#warnings").replaceChildren(...warningsOf(answer).map((sentence) => element("li", {}, inPageWords(sentence))));
  $("#figures").replaceChildren(...FIGURES.filter(([field]) => answer[field] != null).map(([field, title, text = (value) => fixed(value, 2)]) =>
    figure(title, text(answer[field]))));
  showChannels(answer, chooseChannel);

  const { headings, body, total: rows } = answer.tracks ? trackCells(answer) : cellsOf(answer, MOST_ROWS);
  $("#result thead").replaceChildren(tableRow("th", headings));
  $("#result tbody").replaceChildren(...body.map((cells) => tableRow("td", cells)));
  $("#caption").textContent = captionOf(answer, body.length, rows);
  $("#save-csv").onclick = () => save(`${name}.tones.csv`, "text/csv", csvOf(answer));
  $("#save-json").onclick = () => save(`${name}.tones.json`, "application/json", JSON.stringify(answer));
  showPlots(answer, total);
  reveal($("#result"));
}
