// The live view's controls, and what it says of its state.

import { $, Mistyped, askForKey, element, valuesOf } from "../dom.js";
import { number, withPrefix } from "../numbers.js";
import { inPageWords } from "../result.js";
import { History } from "./history.js";
import { listStreams, send, watch } from "./link.js";
import { microphones, openMicrophone } from "./microphone.js";
import { clearPanel, paced, showLatest, showTrends } from "./panel.js";

const [LATEST_PACE, TREND_PACE] = [200, 300]; // milliseconds between drawings; quicker figures could not be read
const LINGER = 5000; // milliseconds that a warning stays after its last frame
const LISTING = 3000; // milliseconds between looks at the list of streams
const FIRST_WAIT = 5; // seconds without a frame that are remarked on, until the stream's pace is known
const [MICROPHONE, STREAM] = ["microphone:", "stream:"]; // a source's value is one of these, and a device or a name
const ONLY_FOR_FILES = /; set damped .*/; // advice that cannot be followed here
const TOO_SLOW = "Too slow: the server or the network is not keeping up.";

const [form, source] = [$("#controls"), $("#source")];
const spans = [...$("#span").options].map((option) => Number(option.value));
const view = { seconds: spans[0], band: null, isLog: false, scale: null };
const warnings = new Map(); // by code: {sentence, until}
let [history, about] = [null, null];
let running = null; // the AbortController of the run
let heardAt = null; // when the open socket last gave an update
let wasRefused = false; // for want of a key

const isMicrophone = () => source.value.startsWith(MICROPHONE);
const streamName = () => source.value.slice(STREAM.length) || form.elements.name.value;
const whenShown = (draw) => () => history && !$("#live-view").hidden && draw(history, about, view);
const painters = [paced(whenShown(showLatest), LATEST_PACE), paced(whenShown(showTrends), TREND_PACE)];
const paint = () => painters.forEach((painter) => painter());

// `kind` is "good", "doubt" or "". A screen reader is told only of changes.
function tell(text, kind = "") {
  if ($("#state").textContent !== text) $("#state").textContent = text;
  $("#state").className = kind;
  if (kind === "doubt" && !history) $("#monitor").hidden = true; // what it shows is of an earlier run
  $("#monitor").classList.toggle("stale", kind === "doubt" && !warnings.has("behind"));
}

function showWarnings() {
  for (const [code, { until }] of warnings) if (until < performance.now()) warnings.delete(code);
  if (warnings.has("behind")) warnings.delete("too_slow"); // the server's word for the same
  $("#live-warnings").replaceChildren(...[...warnings.values()].map(({ sentence }) => element("li", {}, sentence)));
}

function warn(code, sentence, lasting = LINGER) {
  warnings.set(code, { sentence, until: performance.now() + lasting });
}

function tellRunning() {
  if (warnings.has("behind")) return tell(TOO_SLOW, "doubt");
  const { name, channel, sample_rate: rate, frame } = about;
  const what = isMicrophone() ? `the microphone${name ? `, shared as “${name}”` : ""}` : `“${name}”${channel && channel !== "0" ? `, channel ${channel}` : ""}`;
  const frames = rate ? `${withPrefix(rate, "Hz", 6)}, in frames of ${withPrefix(frame / rate, "s", 3)}` : `frames of ${number(frame, 9)} samples`;
  tell(`Live from ${what}: ${frames}.`, "good");
}

// Spectra on different grids cannot share a history.
const gridOf = ({ task, sample_rate, center_frequency, unit, frame }) => JSON.stringify([task, sample_rate, center_frequency, unit, frame]);

function isOtherStream(update) {
  const [old, fresh] = [history.spectrum, update.spectrum];
  return gridOf(update) !== gridOf(about) || (old && fresh && (old.lowest !== fresh.lowest || old.step !== fresh.step));
}

const listener = {
  update(update) {
    if (!history || isOtherStream(update)) {
      [history, view.scale] = [new History(spans), null];
      clearPanel();
    }
    [about, heardAt] = [update, performance.now()];
    history.add(update);
    update.warning_codes.forEach((code, place) => warn(code, inPageWords(update.warnings[place].replace(ONLY_FOR_FILES, "."), form)));
    $("#monitor").hidden = false;
    tellRunning();
    paint();
  },
  dropout() {
    warn("dropout", "The input fell silent for some milliseconds, as it does when a busy computer loses samples. That frame is not to be trusted.");
  },
  behind() {
    warn("behind", "Whole frames are being left out, to keep the view up to date.");
    tell(TOO_SLOW, "doubt");
  },
  closed(cause, detail) {
    [heardAt, wasRefused] = [null, cause === "key"];
    if (cause === "key") stop(askForKey(), "doubt");
    else if (cause === "refused") stop(inPageWords(detail, form), "doubt");
    else if (cause === "lost") tell(`Disconnected from the server${detail ? `: ${detail}` : ""}. Trying again.`, "doubt");
    else tell(history ? "The sender has stopped. Waiting for it to start again." : "No stream has this name. Waiting for one.", "doubt");
  },
};

function checkPulse() {
  if (!running) return;
  showWarnings();
  const silent = (performance.now() - heardAt) / 1000;
  const patience = Math.max(Number.isFinite(history?.patience) ? history.patience : 0, FIRST_WAIT);
  if (heardAt && silent > patience && !warnings.has("behind")) {
    tell(`No frame has come since ${new Date(Date.now() - 1000 * silent).toLocaleTimeString()}.`, "doubt");
  }
}

function stop(text = "Stopped.", kind = "") {
  running?.abort();
  running = heardAt = null;
  $("#start").textContent = "Start";
  warnings.delete("behind");
  tell(text, kind);
}

async function listen({ seconds, ...options }, signal) {
  tell("Asking for the microphone.");
  const microphone = await openMicrophone(source.value.slice(MICROPHONE.length), Number(seconds), signal);
  microphone.track.onended = () => stop("The microphone was unplugged, or its permission was withdrawn.", "doubt");
  if (microphone.processing.length) {
    warn("processing", `The browser keeps its ${microphone.processing.join(" and ")} on, so levels are not to be trusted.`, Infinity);
  }
  tell("Connecting.");
  send(microphone, options, listener, signal);
  showSources();
}

function readView() {
  const { band } = valuesOf(form);
  Object.assign(view, { seconds: Number($("#span").value), isLog: $("#live-log").checked, band: band ? band.split(",").map(Number) : null });
}

async function start() {
  stop();
  const { signal } = (running = new AbortController());
  [history, wasRefused] = [null, false];
  warnings.clear();
  $("#start").textContent = "Stop";
  try {
    readView();
    if (!isMicrophone() && !streamName()) throw new Mistyped("Type the stream's name.");
    window.history.replaceState(null, "", isMicrophone() ? "#live" : `#live=${encodeURIComponent(streamName())}`);
    if (isMicrophone()) return await listen(valuesOf(form), signal);
    tell("Connecting.");
    watch(streamName(), listener, signal);
  } catch (error) {
    if (!signal.aborted) stop(error.message, "doubt");
  }
}

// A sender chooses how its stream is measured, so a viewer has fewer fields.
function showFields() {
  const isDistortion = form.elements.task.value === "distortion";
  const shown = { task: isMicrophone(), seconds: isMicrophone(), k: isMicrophone() && !isDistortion, name: isMicrophone() || source.value === STREAM };
  for (const [name, isShown] of Object.entries(shown)) form.elements[name].closest("label").hidden = form.elements[name].disabled = !isShown;
  form.elements.name.placeholder = isMicrophone() ? "to share it" : "";
}

// The options are replaced only when they change, since that would close an open list.
function setOptions(group, pairs) {
  const chosen = source.selectedOptions[0];
  if (chosen.parentElement === group && !pairs.some(([value]) => value === chosen.value)) pairs.unshift([chosen.value, chosen.text]);
  if (JSON.stringify(pairs) === JSON.stringify([...group.children].map((option) => [option.value, option.textContent]))) return;
  group.replaceChildren(...pairs.map(([value, text]) => new Option(text, value)));
  source.value = chosen.value;
}

async function showSources() {
  const [devices, { streams, needsKey }] = await Promise.all([microphones(), listStreams()]);
  setOptions($("#devices"), [[MICROPHONE, "Microphone"], ...(devices.length > 1 ? devices : []).map((each) => [MICROPHONE + each.deviceId, each.label])]);
  if (streams) setOptions($("#streams"), [...streams.map(({ name }) => [STREAM + name, name]), [STREAM, "Type a name…"]]);
  if (needsKey && $("#key").hidden) tell(askForKey(), "doubt");
}

// With a name, it starts to watch that stream.
export function showLive(name) {
  if (name && !(running && !isMicrophone() && name === streamName())) {
    $("#streams").prepend(new Option(name, STREAM + name));
    source.value = STREAM + name;
    $("#live-log").checked = false;
    showFields();
    start();
  }
  showSources();
  paint();
}

// With a new key, it takes up what was refused.
export function retryLive() {
  tell("");
  showSources();
  if (wasRefused) start();
}

function changeView() {
  try {
    readView();
    paint();
  } catch (error) {
    stop(error.message, "doubt");
  }
}

// Enter in a field clicks the button too, but must not stop the run.
$("#start").onclick = (event) => {
  if (!running || (event.detail === 0 && form.contains(document.activeElement) && document.activeElement !== event.target)) return;
  event.preventDefault();
  stop();
};
form.onsubmit = (event) => {
  event.preventDefault();
  if (!running) start();
};
form.onchange = ({ target }) => {
  showFields();
  if (target === source) $("#live-log").checked = isMicrophone();
  if (target.closest(".bar") || (target.name === "band" && !isMicrophone())) changeView();
  else if (running && source.value === STREAM && !streamName()) stop();
  else if (running) start();
};
$("#clear").onclick = () => {
  if (history) history.hold = view.scale = null;
  paint();
};
setInterval(checkPulse, 500);
setInterval(() => !$("#live-view").hidden && !document.hidden && showSources(), LISTING);
showFields();
