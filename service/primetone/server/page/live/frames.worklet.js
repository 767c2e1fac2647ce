// Runs on the browser's audio thread, and posts the first channel a whole frame at a time.

registerProcessor("frames", class extends AudioWorkletProcessor {
  constructor({ processorOptions: { length } }) {
    super();
    this.frame = new Float32Array(length);
    this.filled = 0;
  }

  process([[samples = []]]) {
    for (const sample of samples) {
      this.frame[this.filled++] = sample;
      if (this.filled === this.frame.length) {
        this.port.postMessage(this.frame);
        this.filled = 0;
      }
    }
    return true;
  }
});
