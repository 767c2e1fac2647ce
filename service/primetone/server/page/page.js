// The page's two views, and the forms that send a file or a formula to the server.

import { $, Mistyped, askForKey, valueOf, valuesOf } from "./dom.js";
import { retryLive, showLive } from "./live/live.js";
import { cancel, post } from "./request.js";
import { say, show } from "./result.js";

const capture = $("#capture");
const typed = new Set(); // the fields that were edited since a file was last sent
let files = [];
let channels = [];
let upload = null; // the id under which the server keeps the chosen files
let sendAgain = null; // what was last asked, for when a key is given

function present(reply, name, total) {
  if (!reply) return;
  const { status, answer } = reply;
  if (status === 401) return say(askForKey());
  if (!answer) return say(status ? `The server answered with status ${status}, and no reason.` : "The server did not answer.");
  if (status !== 200) return say(answer.detail);
  channels = answer.channels ?? [];
  show(answer, total ?? answer.samples, name, chooseChannel);
}

// The files go up once. They go again only if the server has not kept them.
async function postFiles(path, options) {
  const query = (more) => `${path}?${new URLSearchParams({ ...options, ...more })}`;
  if (upload) {
    const reply = await post(query({ upload }));
    if (reply?.answer?.code !== "gone") return reply;
  }
  const form = new FormData();
  for (const file of files) form.append("file", file);
  const reply = await post(query({ keep: true }), form);
  if (reply) upload = reply.upload;
  return reply;
}

const isDistortion = () => ["distortion", "two-tone"].includes($("#measure").value);

function sendFiles() {
  sendAgain = sendFiles;
  if (!files.length) return say("Choose a file first.");
  $("#chosen").textContent = files.map((file) => file.name).join(", ");
  const { channel, from, to, ...options } = valuesOf(capture);
  const isSeveral = !isDistortion() && !channels.includes(channel) && (channel === "all" || channel.includes(","));
  Object.assign(options, { [isSeveral ? "channels" : "channel"]: channel, trace: true });
  Object.assign(options, { damped: { damped: true }, "two-tone": { tones: 2 } }[$("#measure").value]);
  if (from || to) options.span = `${from},${to}`;
  typed.clear();
  postFiles(isDistortion() ? "v1/distortion" : "v1/tones", options).then((reply) => present(reply, files[0].name));
}

// What was said of one file does not hold for the next.
function takeNewFiles(chosen) {
  if (!chosen.length) return;
  files = [...chosen];
  $("#file").value = ""; // so that a file that was saved again under its name can be chosen again
  if ($("#file-view").hidden) location.hash = "#files";
  for (const field of capture.querySelectorAll("[data-of-file]")) if (!typed.has(field)) field.value = "";
  [channels, upload] = [[], null];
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
  if (files.length) sendFiles();
}

function sendFormula() {
  sendAgain = sendFormula;
  const fields = $("#described").elements;
  const [k, bandwidth] = [fields.k, fields.bandwidth].map(valueOf).map(Number);
  const request = { k, bandwidth, signal: { kind: "expression", expression: fields.expression.value } };
  const body = new Blob([JSON.stringify(request)], { type: "application/json" });
  post("v1/transform", body).then((reply) => present(reply, "formula", bandwidth));
}

// The key's field comes back if the server refuses it.
function useKey() {
  $("#key").hidden = true;
  $("main:not([hidden]) form button").focus();
  if ($("#live-view").hidden) sendAgain?.();
  else retryLive();
}

function streamIn(hash) {
  const text = hash.slice("#live=".length);
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // a name with a bare % in it
  }
}

// The address says which view is shown: #files, #live, or #live=NAME to watch a stream.
function showView() {
  const isLive = location.hash.startsWith("#live");
  [$("#file-view").hidden, $("#live-view").hidden] = [isLive, !isLive];
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === (isLive ? "#live" : "#files") ? "page" : null;
  dispatchEvent(new Event("resize")); // a hidden plot does not follow the window's size
  if (isLive) showLive(streamIn(location.hash));
}

function on(target, type, action) {
  target.addEventListener(type, (event) => {
    event.preventDefault();
    try {
      action(event);
    } catch (error) {
      if (!(error instanceof Mistyped)) throw error;
      cancel();
      say(error.message);
    }
  });
}

on(capture, "submit", sendFiles);
on(capture, "input", (event) => typed.add(event.target));
on($("#file"), "change", ({ target }) => takeNewFiles(target.files));
on($("#measure"), "change", chooseMeasure);
on($("#described"), "submit", sendFormula);
on(document, "dragover", () => document.body.classList.add("dragging"));
on(document, "dragleave", () => document.body.classList.remove("dragging"));
on(document, "drop", (event) => {
  document.body.classList.remove("dragging");
  takeNewFiles(event.dataTransfer.files);
});
on($("#key"), "submit", useKey);
on(window, "hashchange", showView);
showView();
chooseMeasure(); // a browser may restore the choice when the page is reloaded
