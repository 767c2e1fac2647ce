// The sockets of the live view, which reconnect by themselves, and the list of named streams.

import { apiKey, keyHeaders } from "../dom.js";

const RETRY = 2000; // milliseconds
const [MOST_SECONDS_OWED, FEWEST_FRAMES_OWED] = [2, 3]; // that the server may be behind a microphone

// Gives {streams}, or {needsKey}; neither if the server cannot be reached.
export async function listStreams() {
  try {
    const response = await fetch("v1/streams", { headers: keyHeaders() });
    return response.ok ? await response.json() : { needsKey: response.status === 401 };
  } catch {
    return {};
  }
}

// A socket can set no header, so the key goes as a subprotocol, which keeps it out of logs.
function socketTo(path, query) {
  const url = new URL(`${path}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value !== ""))}`, location);
  url.protocol = url.protocol.replace("http", "ws");
  const hex = Array.from(new TextEncoder().encode(apiKey()), (byte) => byte.toString(16).padStart(2, "0")).join("");
  return new WebSocket(url, ["primetone", ...(hex ? [`key.${hex}`] : [])]);
}

// Why a socket closed: "ended", "key", "lost", or "refused" by a problem that trying again would not cure.
async function causeOf(last) {
  if (last?.ended || last?.code === "gone") return "ended";
  if (last?.code === "taken") return "lost"; // perhaps by our own last socket, which the server will soon miss
  if (last?.code && last.status < 500) return "refused";
  return (await listStreams()).needsKey ? "key" : "lost";
}

// Calls `listener.update(update)` and `listener.closed(cause, detail)` until `signal` aborts, and gives a getter of the socket.
function keepOpen(path, query, listener, signal) {
  let socket;
  const open = () => {
    if (signal.aborted) return;
    let last = null;
    socket = socketTo(path, query);
    socket.onmessage = ({ data }) => {
      last = JSON.parse(data);
      if (!signal.aborted && last.trend) listener.update(last);
    };
    socket.onclose = async () => {
      const cause = signal.aborted || await causeOf(last);
      if (!signal.aborted) listener.closed(cause, last?.detail);
      setTimeout(open, RETRY);
    };
  };
  signal.addEventListener("abort", () => socket.close());
  open();
  return () => socket;
}

export const watch = (name, listener, signal) => keepOpen("v1/watch", { name }, listener, signal);

// While the server is behind, whole frames are left out and `listener.behind()` is called, so that no backlog grows.
export function send(microphone, options, listener, signal) {
  const query = { ...options, frame: microphone.length, sample_rate: microphone.rate, dtype: "f32", unit: "FS", reply: "updates" };
  const mostOwed = Math.max((MOST_SECONDS_OWED * microphone.rate) / microphone.length, FEWEST_FRAMES_OWED);
  let [sent, answered] = [0, 0];
  const socket = keepOpen("v1/stream", query, {
    update(update) {
      answered = (update.trend.frame.at(-1) ?? answered - 1) + 1;
      listener.update(update);
    },
    closed(...why) {
      sent = answered = 0;
      listener.closed(...why);
    },
  }, signal);
  microphone.port.onmessage = ({ data: { samples, hasDropout } }) => {
    if (hasDropout) listener.dropout();
    if (socket().readyState !== WebSocket.OPEN) return;
    if (sent - answered >= mostOwed) return listener.behind();
    sent += 1;
    socket().send(samples);
  };
}
