// The browser's microphone, as unprocessed as it can be had.

// Each of these takes a steady tone for noise, or changes its level.
const PROCESSING = { echoCancellation: "echo cancelling", noiseSuppression: "noise suppression", autoGainControl: "gain control" };
const INSECURE = "Browsers lend the microphone only to a secure page. Open this one at localhost, or through https. Named streams work as it is.";
const REFUSALS = {
  NotAllowedError: "Permission to use the microphone was refused. Allow it in the browser's settings for this site, and start again.",
  NotFoundError: "The browser finds no microphone.",
  OverconstrainedError: "That microphone is no longer there. Choose another source.",
  NotReadableError: "The microphone could not be opened. Another program may be using it.",
};

// Their names are known only once permission has been given.
export async function microphones() {
  const devices = (await navigator.mediaDevices?.enumerateDevices()) ?? [];
  return devices.filter(({ kind, deviceId, label }) => kind === "audioinput" && label && deviceId !== "default");
}

async function trackOf(device) {
  if (!isSecureContext) throw new Error(INSECURE);
  const audio = Object.fromEntries(Object.keys(PROCESSING).map((name) => [name, false]));
  if (device) audio.deviceId = { exact: device };
  try {
    return (await navigator.mediaDevices.getUserMedia({ audio })).getAudioTracks()[0];
  } catch (error) {
    throw new Error(REFUSALS[error.name] ?? `The microphone could not be opened: ${error.message}`);
  }
}

// Frames of about `seconds` come from `port`, until `signal` aborts. It throws a sentence for the user.
export async function openMicrophone(device, seconds, signal) {
  const track = await trackOf(device);
  const whenStopped = (action) => (signal.aborted ? action() : signal.addEventListener("abort", action));
  whenStopped(() => track.stop());
  signal.throwIfAborted();
  const settings = track.getSettings();
  const context = new AudioContext({ sampleRate: settings.sampleRate }); // at any other rate the browser would resample
  whenStopped(() => context.close());
  await context.audioWorklet.addModule(new URL("frames.worklet.js", import.meta.url));
  signal.throwIfAborted();
  const length = Math.round(seconds * context.sampleRate);
  const firstChannel = { channelCount: 1, channelCountMode: "explicit", channelInterpretation: "discrete" };
  const framer = new AudioWorkletNode(context, "frames", { ...firstChannel, processorOptions: { length } });
  context.createMediaStreamSource(new MediaStream([track])).connect(framer).connect(context.destination); // its output is silence
  const processing = Object.keys(PROCESSING).filter((name) => settings[name]).map((name) => PROCESSING[name]);
  return { track, port: framer.port, rate: context.sampleRate, length, processing };
}
