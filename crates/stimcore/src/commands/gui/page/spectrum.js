
// The selected channel's spectrum, beside what it was before the last change.

/** The longest stretch that is averaged, and about the length of each segment. */
const SPECTRUM_SECONDS = 3;
const SEGMENT_SECONDS = 0.4;

/** In place, for a length that is a power of two. */
function fourier(real, imaginary) {
  const count = real.length;
  for (let n = 1, mirror = 0; n < count; n++) {
    let bit = count >> 1;
    for (; mirror & bit; bit >>= 1) mirror ^= bit;
    mirror |= bit;
    if (n < mirror) [real[n], real[mirror], imaginary[n], imaginary[mirror]] = [real[mirror], real[n], imaginary[mirror], imaginary[n]];
  }
  for (let half = 1; half < count; half *= 2) {
    for (let k = 0; k < half; k++) {
      const cosine = Math.cos((Math.PI * k) / half);
      const sine = -Math.sin((Math.PI * k) / half);
      for (let low = k, high = k + half; high < count; low += 2 * half, high += 2 * half) {
        const x = real[high] * cosine - imaginary[high] * sine;
        const y = real[high] * sine + imaginary[high] * cosine;
        real[high] = real[low] - x;
        imaginary[high] = imaginary[low] - y;
        real[low] += x;
        imaginary[low] += y;
      }
    }
  }
}

/** Welch's one-sided density in decibels, of the frames from `from` up to `to`, if they suffice. */
function welch(data, row, from, to) {
  const length = 2 ** Math.max(4, Math.round(Math.log2(SEGMENT_SECONDS * data.rate)));
  const earliest = Math.max(from, data.first, to - Math.max(length, SPECTRUM_SECONDS * data.rate));
  const [power, real, imaginary] = [length / 2, length, length].map((count) => new Float64Array(count));
  const hann = real.map((_, n) => Math.sin((Math.PI * n) / length) ** 2);
  let segments = 0;
  for (let start = to - length; start >= earliest; start -= length / 2) {
    const { mean } = data.moments(row, start, start + length);
    for (let n = 0; n < length; n++) real[n] = (data.values[row][(start + n) % data.size] - mean) * hann[n];
    fourier(real, imaginary.fill(0));
    if (Number.isNaN(real[1])) continue;
    for (let n = 0; n < power.length; n++) power[n] += real[n + 1] ** 2 + imaginary[n + 1] ** 2;
    segments++;
  }
  const scale = 2 / (segments * data.rate * 0.375 * length);
  return segments ? { hz: data.rate / length, decibels: power.map((own) => 10 * Math.log10(own * scale)) } : null;
}

class Spectrum {
  before = null;
  /** The frame of the last change. */
  since = 0;
  levels = null;

  /** Keeps the spectrum up to `frame`, under the name of what changed then. */
  compareWith(data, row, frame, label) {
    const found = welch(data, row, this.since, Math.min(frame, data.end));
    if (found) this.before = { ...found, label: `Before “${words(label)}”` };
    this.since = frame;
  }

  draw(data, row) {
    const now = welch(data, row, this.since, data.end);
    const curves = [this.before, now].filter(Boolean);
    if (!curves.length) return;
    const [low, high] = extent(curves.map((curve) => curve.decibels));
    // The axis moves only when it must.
    const wanted = [10 * Math.floor(Math.max(low, high - 90) / 10), 10 * Math.ceil(high / 10)];
    const isFit = (old) => wanted[0] >= old[0] - 10 && wanted[0] <= old[0] + 10 && wanted[1] <= old[1] && wanted[1] >= old[1] - 10;
    if (!this.levels || !isFit(this.levels)) this.levels = wanted;
    const x = { range: [Math.log10(curves[0].hz), Math.log10(data.rate / 2)], unit: "Hz", log: true };
    const legend = this.before ? { before: this.before.label, after: "Now" } : {};
    const plot = new Plot($("spectrum"), x, { range: this.levels, unit: `dB ${data.unit}²/Hz` }, legend);
    for (const [name, curve] of [["before", this.before], ["after", now]]) {
      if (curve) plot.line(name, (n) => Math.log10((n + 1) * curve.hz), curve.decibels, { width: 1 });
    }
  }
}
