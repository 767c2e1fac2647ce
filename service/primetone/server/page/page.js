// Sends a file or a formula to the server, and shows the answer. Text is only ever set as text.

import { draw } from "./plot.js";

const $ = (selector) => document.querySelector(selector);
const number = (value, digits) => value.toLocaleString("en", { maximumSignificantDigits: digits });
const small = (value) => (value && Math.abs(value) < 1e-4 ? value.toExponential(1) : number(value, 2));
const MEANINGS = {
  exact: () => "Computed from every sample.",
  certified: (answer) =>
    `If the signal is at most ${answer.sparsity} tones, and all else adds at most ${small(answer.floor)} ` +
    `to any bin, none was missed and each coefficient is within ${small(answer.error_bound)}.`,
  checked: () => "On samples outside the fit, what is left looks like noise.",
  unverified: (answer) => answer.reason,
};
const COLUMNS = [
  ["frequency", "Frequency", (value) => number(value, Number.isInteger(value) ? 16 : 10)],
  ["frequency_uncertainty", "±", small],
  ["absolute_frequency", "Absolute, Hz", (value) => number(value, 12)],
  ["amplitude", "Amplitude", (value) => number(value, 6)],
  ["amplitude_uncertainty", "±", small],
  ["phase", "Phase, rad", (value) => (Math.abs(value) < 5e-5 ? 0 : value).toFixed(4)],
  ["phase_uncertainty", "±", small],
  ["snr_db", "SNR, dB", (value) => value.toFixed(1)],
  ["steady", "Steady", (value) => (value ? "yes" : "no")],
];
let pending = new AbortController();
let redraw = () => {};

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function say(text, kind = "") {
  Object.assign($("#message"), { textContent: text, className: kind, hidden: !text });
  $("#result").hidden = Boolean(text);
}

function show(answer, total) {
  say("");
  const unit = answer.sample_rate ? "Hz" : "";
  const tones = answer.tones.map(({ coefficient: { re, im }, ...tone }) => (
    { amplitude: Math.hypot(re, im), phase: Math.atan2(im, re), ...tone }));
  Object.assign($("#status"), { textContent: answer.status, className: answer.status });
  $("#meaning").textContent = MEANINGS[answer.status](answer) + (tones.length ? "" : " No tone was found.");
  const share = number((100 * answer.samples_read) / total, 2);
  $("#account").textContent =
    `Read ${number(answer.samples_read, 16)} of ${number(total, 16)} samples (${share}%), ` +
    `method ${answer.method}, on the ${answer.backend === "cpu" ? "CPU" : "GPU"}.` +
    (unit ? ` Channel ${answer.channel}, at ${number(answer.sample_rate, 9)} Hz.` : "") +
    (answer.explained ? ` These tones hold ${number(100 * answer.explained, 4)}% of the power.` : "");
  $("#warnings").replaceChildren(...answer.warnings.map((sentence) => element("li", sentence)));
  $("#channels").replaceChildren(...(answer.channels ?? []).map((name) => new Option(name)));
  const columns = COLUMNS.filter(([key]) => key in (tones[0] ?? {}));
  const heading = ([key, title]) => {
    const own = { frequency: unit, amplitude: answer.unit }[key];
    return element("th", own ? `${title}, ${own}` : title);
  };
  $("thead").replaceChildren(element("tr", ...columns.map(heading)));
  $("tbody").replaceChildren(...tones.map((tone) =>
    element("tr", ...columns.map(([key, , format]) => element("td", format(tone[key]))))));
  $("#plot").toggleAttribute("hidden", !tones.length);
  redraw = () => tones.length && draw($("#plot"), tones, answer.floor, unit);
  redraw();
}

async function ask(path, body, total) {
  pending.abort();
  const { signal } = (pending = new AbortController());
  const key = $("#key input").value;
  say("Working…");
  try {
    const headers = key ? { Authorization: `Bearer ${key}` } : {};
    const response = await fetch(path, { method: "POST", body, headers, signal });
    const answer = await response.json();
    if (response.status === 401) $("#key").hidden = false;
    if (response.ok) show(answer, total ?? answer.samples);
    else say(answer.detail, "error");
  } catch (error) {
    if (!signal.aborted) say(`The server did not answer: ${error.message}`, "error");
  }
}

function sendFiles() {
  const files = [...$("#file").files];
  if (!files.length) return say("Choose a file first.", "error");
  $("#chosen").textContent = files.map((file) => file.name).join(", ");
  const form = new FormData($("#capture"));
  for (const file of files) form.append("file", file);
  ask("v1/tones", form);
}

function sendFormula() {
  const { expression, k, bandwidth } = Object.fromEntries(new FormData($("#described")));
  const request = { k: Number(k), bandwidth: Number(bandwidth) || bandwidth, signal: { kind: "expression", expression } };
  ask("v1/transform", new Blob([JSON.stringify(request)], { type: "application/json" }), request.bandwidth);
}

function on(target, type, action) {
  target.addEventListener(type, (event) => {
    event.preventDefault();
    action(event);
  });
}

on($("#capture"), "submit", sendFiles);
on($("#file"), "change", sendFiles);
on($("#described"), "submit", sendFormula);
on(window, "resize", () => redraw());
on(document, "dragover", () => document.body.classList.add("dragging"));
on(document, "dragleave", () => document.body.classList.remove("dragging"));
on(document, "drop", (event) => {
  document.body.classList.remove("dragging");
  $("#file").files = event.dataTransfer.files;
  sendFiles();
});
