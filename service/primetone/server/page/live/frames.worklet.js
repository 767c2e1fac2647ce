// Runs on the browser's audio thread, and posts the first channel a whole frame at a time.

// A busy browser puts exact zeros in the place of samples that came late, at least this many in a row.
const FEWEST_ZEROS = 128;
const AUDIBLE = 1e-3; // of full scale; a quieter input may reach exact zero by itself

registerProcessor("frames", class extends AudioWorkletProcessor {
  filled = 0;
  zeros = 0; // in a row
  lastSound = 0; // the sample before them
  hasDropout = false;

  constructor({ processorOptions: { length } }) {
    super();
    this.samples = new Float32Array(length);
  }

  noteSound(sample) {
    const isGap = this.zeros >= FEWEST_ZEROS && this.zeros < this.samples.length;
    if (!this.lastSound) this.filled = 0; // a microphone opens with zeros, which would make a step in its first frame
    else if (isGap && Math.abs(sample) + Math.abs(this.lastSound) > AUDIBLE) this.hasDropout = true;
    this.zeros = 0;
    this.lastSound = sample;
  }

  process([[input = []]]) {
    for (const sample of input) {
      if (sample) this.noteSound(sample);
      else this.zeros += 1;
      this.samples[this.filled++] = sample;
      if (this.filled === this.samples.length) {
        this.port.postMessage({ samples: this.samples, hasDropout: this.hasDropout });
        [this.filled, this.hasDropout] = [0, false];
      }
    }
    return true;
  }
});
