// One request at a time, with its progress shown. Only XMLHttpRequest tells how far an upload has come.

import { $, keyHeaders } from "./dom.js";

const TICK = 250; // milliseconds between updates of the progress

let pending = null;

export const cancel = () => pending?.abort();

function showProgress(text, share) {
  $("#progress span").textContent = text;
  if (share == null) $("#progress progress").removeAttribute("value");
  else $("#progress progress").value = share;
}

function setBusy(isBusy) {
  $("#progress").hidden = !isBusy;
  $("#result").setAttribute("aria-busy", isBusy);
}

// Gives the status, the JSON or null, and the id of an upload that was kept; or null if it was cancelled.
export function post(path, body) {
  cancel();
  const request = (pending = new XMLHttpRequest());
  let [share, sentAt] = [0, null];
  const tell = () => {
    const seconds = Math.floor((performance.now() - sentAt) / 1000);
    if (sentAt === null) showProgress(`Sending: ${Math.floor(100 * share)}%`, share);
    else showProgress(seconds ? `Measuring: ${seconds} s` : "Measuring");
  };
  request.upload.onprogress = ({ loaded, total }) => (share = total ? loaded / total : 0);
  request.upload.onload = () => (sentAt = performance.now());
  request.open("POST", path);
  for (const header of Object.entries(keyHeaders())) request.setRequestHeader(...header);
  request.responseType = "json";
  if (!body) sentAt = performance.now();
  const timer = setInterval(tell, TICK);
  tell();
  setBusy(true);
  return new Promise((resolve) => {
    request.onabort = () => resolve(null);
    request.onloadend = () => {
      clearInterval(timer);
      setBusy(false);
      resolve({ status: request.status, answer: request.response, upload: request.getResponseHeader("X-Upload-ID") });
    };
    request.send(body);
  });
}

$("#progress button").onclick = cancel;
