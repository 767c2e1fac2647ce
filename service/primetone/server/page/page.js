// The two forms: they send a file or a formula to the server.

import { parsed, parsedSeconds } from "./numbers.js";
import { $, labelOf, say, show } from "./result.js";

const capture = $("#capture");
const typed = new Set(); // the fields that were edited since a file was last sent
let channels = [];
let pending = new AbortController();

class Mistyped extends Error {}

function secondsOf(field) {
  const seconds = parsedSeconds(field.value);
  if (Number.isNaN(seconds)) throw new Mistyped(`“${labelOf(field)}” must be a time, such as 45, 250ms or 2min.`);
  return String(seconds);
}

function valueOf(field) {
  if ("time" in field.dataset && field.value.trim()) return secondsOf(field);
  if (!("number" in field.dataset) || !field.value.trim()) return field.value.trim();
  const numbers = field.value.split(field.name === "band" ? /,|;| to / : /\n/).map(parsed);
  if (numbers.some(Number.isNaN)) throw new Mistyped(`“${labelOf(field)}” must be a number, such as 48000, 9k or 2.4M.`);
  return numbers.join(",");
}

async function ask(path, body, name, total) {
  pending.abort();
  const { signal } = (pending = new AbortController());
  const key = $("#key input").value;
  say("Working…");
  let response, answer;
  try {
    const headers = key ? { Authorization: `Bearer ${key}` } : {};
    response = await fetch(path, { method: "POST", body, headers, signal });
    answer = await response.json();
  } catch (error) {
    return signal.aborted || say(`The server did not answer: ${error.message}`, "error");
  }
  if (response.status === 401) $("#key").hidden = false;
  if (!response.ok) return say(answer.detail, "error");
  channels = answer.channels ?? [];
  show(answer, total ?? answer.samples, name, chooseChannel);
}

const isDistortion = () => ["distortion", "two-tone"].includes($("#measure").value);

function sendFiles() {
  const files = [...$("#file").files];
  if (!files.length) return say("Choose a file first.", "error");
  $("#chosen").textContent = files.map((file) => file.name).join(", ");
  const fields = [...capture.elements].filter((field) => field.name && !field.disabled);
  const { channel, from, to, ...options } = Object.fromEntries(fields.map((field) => [field.name, valueOf(field)]));
  const isSeveral = !isDistortion() && !channels.includes(channel) && (channel === "all" || channel.includes(","));
  Object.assign(options, { [isSeveral ? "channels" : "channel"]: channel, trace: true });
  Object.assign(options, { damped: { damped: true }, "two-tone": { tones: 2 } }[$("#measure").value]);
  if (from || to) options.span = `${from},${to}`;
  const form = new FormData();
  for (const [name, value] of Object.entries(options)) form.append(name, value);
  for (const file of files) form.append("file", file);
  typed.clear();
  ask(isDistortion() ? "v1/distortion" : "v1/tones", form, files[0].name);
}

// What was said of one file does not hold for the next.
function takeNewFiles() {
  for (const field of capture.querySelectorAll("[data-of-file]")) if (!typed.has(field)) field.value = "";
  channels = [];
  sendFiles();
}

function chooseChannel(name) {
  capture.elements.channel.value = name;
  capture.requestSubmit();
}

function chooseMeasure() {
  for (const label of capture.querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = (label.dataset.for === "distortion") !== isDistortion();
  }
  if (isDistortion() && capture.elements.channel.value === "all") capture.elements.channel.value = "";
  if ($("#file").files.length) sendFiles();
}

function sendFormula() {
  const fields = $("#described").elements;
  const [k, bandwidth] = [fields.k, fields.bandwidth].map(valueOf).map(Number);
  const request = { k, bandwidth, signal: { kind: "expression", expression: fields.expression.value } };
  ask("v1/transform", new Blob([JSON.stringify(request)], { type: "application/json" }), "formula", bandwidth);
}

function on(target, type, action) {
  target.addEventListener(type, (event) => {
    event.preventDefault();
    try {
      action(event);
    } catch (error) {
      if (!(error instanceof Mistyped)) throw error;
      pending.abort();
      say(error.message, "error");
    }
  });
}

on(capture, "submit", sendFiles);
on(capture, "input", (event) => typed.add(event.target));
on($("#file"), "change", takeNewFiles);
on($("#measure"), "change", chooseMeasure);
on($("#described"), "submit", sendFormula);
on(document, "dragover", () => document.body.classList.add("dragging"));
on(document, "dragleave", () => document.body.classList.remove("dragging"));
on(document, "drop", (event) => {
  document.body.classList.remove("dragging");
  $("#file").files = event.dataTransfer.files;
  takeNewFiles();
});
chooseMeasure(); // a browser may restore the choice when the page is reloaded
