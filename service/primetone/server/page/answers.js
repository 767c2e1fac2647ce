// The shapes of an answer: frames, each with channels, each with tones.

export const framesOf = (answer) => answer.frames ?? [answer];

export const channelsOf = (frame) => frame.by_channel ?? [frame];

// A transform gives only coefficients.
export const tonesOf = (channel) =>
  channel.tones.map(({ coefficient: { re, im }, ...tone }) => (
    { amplitude: Math.hypot(re, im), phase: Math.atan2(im, re), ...tone }));

// The unit that all its channels have, if they have one.
export function unitOf(answer) {
  const units = new Set(channelsOf(framesOf(answer)[0]).map((channel) => channel.unit));
  return units.size === 1 ? [...units][0] : null;
}

export const isIq = (answer) =>
  Boolean(answer.offset?.im) || answer.trace?.frequencies[0] < 0 || answer.tones.some((tone) => tone.frequency < 0);

// Whether its mark is filled: it is detected, or steady, or a mode.
export const isFirm = (tone, channel) => tone.detected ?? (tone.steady !== false || "onset" in channel);

// An IQ capture's carrier lies at its centre, and so is its DC.
export function carrierOf(answer) {
  const amplitude = answer.offset && isIq(answer) ? Math.hypot(answer.offset.re, answer.offset.im) : 0;
  return amplitude > (answer.floor ?? 0) ? amplitude : null;
}

// A row for each tone of each channel; or for distortion by frames, one for each frame.
export function rowsOf(answer) {
  const notesOf = ({ warning_codes, more_lines }) => ({ warning_codes: warning_codes.join(" "), more_lines });
  return framesOf(answer).flatMap((frame) => {
    const start = answer.frames ? { start_time: frame.start_time } : {};
    if (answer.frames && frame.fundamental != null) {
      const { fundamental, thd_db, snr_db, sinad_db, sfdr_db, enob, imd3_db, toi_db, image_db } = frame;
      const { thd_n_db, thd_percent, wander_db } = frame;
      const { frequency_uncertainty } = frame.tones[0];
      return { ...start, frequency: fundamental, frequency_uncertainty, thd_db, snr_db, sinad_db, sfdr_db, enob, imd3_db, toi_db, image_db, thd_n_db, thd_percent, wander_db, ...notesOf(frame) };
    }
    const channels = channelsOf(frame).map((channel) => {
      const own = frame.by_channel ? { channel: channel.channel, unit: channel.unit } : {};
      return tonesOf(channel).map((tone) => ({ ...start, ...own, ...tone, ...notesOf(channel) }));
    });
    return frame.tones.flatMap((_, place) => channels.map((tones) => tones[place]));
  });
}
