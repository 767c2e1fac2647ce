// What every part of the page needs: its elements, its fields' values and the key.

import { parsed, parsedSeconds } from "./numbers.js";

export const $ = (selector) => document.querySelector(selector);

// Strings among the children stay text.
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const tableRow = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

export const figure = (title, text) => element("div", {}, element("dt", {}, title), element("dd", {}, text));

// Buttons of which one is pressed, from [text, isPressed, action]. The keyboard keeps its place among them.
export function showChoices(group, choices) {
  const focused = [...group.children].indexOf(document.activeElement);
  group.replaceChildren(...choices.map(([text, isPressed, onclick]) => {
    const button = element("button", { type: "button", className: "quiet", onclick }, text);
    button.setAttribute("aria-pressed", isPressed);
    return button;
  }));
  (group.children[focused] ?? (focused > 0 && group.lastChild))?.focus?.();
}

export const labelOf = (field) => field.closest("label").firstChild.textContent.split(",")[0].trim();

export class Mistyped extends Error {}

function secondsOf(field) {
  const seconds = parsedSeconds(field.value);
  if (Number.isNaN(seconds)) throw new Mistyped(`“${labelOf(field)}” must be a time, such as 45, 250ms or 2min.`);
  return String(seconds);
}

// A number of samples, or a time with its unit.
function lengthOf(field) {
  const [samples, seconds] = [parsed(field.value), parsedSeconds(field.value)];
  if (Number.isNaN(samples) && Number.isNaN(seconds)) throw new Mistyped(`“${labelOf(field)}” must be samples or a time, such as 4096 or 100ms.`);
  return Number.isNaN(samples) ? `${seconds}s` : String(samples);
}

// As the server takes it.
export function valueOf(field) {
  if ("length" in field.dataset && field.value.trim()) return lengthOf(field);
  if ("time" in field.dataset && field.value.trim()) return secondsOf(field);
  if (!("number" in field.dataset) || !field.value.trim()) return field.value.trim();
  const numbers = field.value.split(field.name === "band" ? /,|;| to / : /\n/).map(parsed);
  if (numbers.some(Number.isNaN)) throw new Mistyped(`“${labelOf(field)}” must be a number, such as 48000, 9k or 2.4M.`);
  if (field.name === "band" && !(numbers.length === 2 && numbers[0] < numbers[1])) {
    throw new Mistyped(`“${labelOf(field)}” must be a low and a high frequency, such as 45, 2k.`);
  }
  return numbers.join(",");
}

export const valuesOf = (form) =>
  Object.fromEntries([...form.elements].filter((field) => field.name && !field.disabled).map((field) => [field.name, valueOf(field)]));

export const apiKey = () => $("#key input").value.trim();

// A header can hold only Latin-1, and the server compares the bytes of UTF-8.
export const keyHeaders = () =>
  (apiKey() ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(apiKey()))}` } : {});

// Shows the key's field, and gives the sentence that asks for it.
export function askForKey() {
  $("#key").hidden = false;
  $("#key input").focus();
  return apiKey() ? "The server does not accept this API key." : "This server needs an API key. Enter it above.";
}
