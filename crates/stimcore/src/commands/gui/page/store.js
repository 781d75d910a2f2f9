
// The last seconds of the stream, in rings that never grow.

const KEPT_SECONDS = 10;
const [HELD, CLIPPED, BLANKED, TRAINING, MISSING] = [1, 2, 4, 8, 16];
/** Bits of a frame's marks, above the flags of its samples. */
const [PULSE, DETECTED] = [32, 64];
const KEPT_NOTES = 64;

class Store {
  constructor({ channels, rate_hz: rate, zero, step, unit }) {
    Object.assign(this, { channels, rate, zero, step, unit: unit || "codes" });
    // With room for the events, which may come ahead of their samples.
    this.size = Math.ceil((KEPT_SECONDS + 1) * rate) + 1;
    this.values = channels.map(() => new Float32Array(this.size));
    this.flags = channels.map(() => new Uint8Array(this.size));
    this.marks = new Uint8Array(this.size);
    /** The frames from `begin` up to `end` have come. */
    [this.begin, this.end] = [null, 0];
    /** Samples that the device lost, and that it did not send while this page was held up. */
    [this.lost, this.skipped] = [0, 0];
    [this.events, this.notes, this.isDetecting] = [[], [], false];
  }

  get first() {
    return Math.max(this.begin ?? 0, this.end - this.size);
  }

  add(buffer) {
    const [first, words] = [new Float64Array(buffer, 0, 1)[0], new Int32Array(buffer, 8)];
    const { size, zero, step, values, flags, marks } = this;
    if (this.begin === null || first !== this.end) {
      if (this.begin !== null) this.skipped += (first - this.end) * values.length;
      this.begin = this.end = first;
    }
    for (let n = 0; n < words.length; this.end++) {
      const place = this.end % size;
      let all = this.isDetecting ? DETECTED : 0;
      for (let c = 0; c < values.length; c++, n++) {
        const own = words[n] & 0xff;
        values[c][place] = own & MISSING ? NaN : zero + step * (words[n] >> 8);
        flags[c][place] = own;
        all |= own;
        if (own & MISSING) this.lost++;
      }
      marks[place] = all;
    }
    this.placeEvents();
  }

  placeEvents() {
    const due = this.events.filter(([at]) => Math.round(at) < this.end);
    this.events = this.events.filter(([at]) => Math.round(at) >= this.end);
    for (const [at, label] of due) {
      const frame = Math.max(Math.round(at), this.first);
      if (label.startsWith("pulse")) this.marks[frame % this.size] |= PULSE;
      else if (label === "detector fire") this.marks[frame % this.size] |= DETECTED;
      else if (["detector above", "detector below", "detector blind"].includes(label)) {
        this.isDetecting = label === "detector above";
        for (let later = frame; later < this.end; later++) {
          const others = this.marks[later % this.size] & ~DETECTED;
          this.marks[later % this.size] = this.isDetecting ? others | DETECTED : others;
        }
      }
    }
  }

  /** The mean of a row's good samples over these frames, and their RMS about it. */
  moments(row, from, to) {
    const values = this.values[row];
    let [count, sum, squares] = [0, 0, 0];
    for (let frame = Math.max(from, this.first); frame < to; frame++) {
      const value = values[frame % this.size];
      if (Number.isNaN(value)) continue;
      count++;
      sum += value;
      squares += value * value;
    }
    const mean = sum / count;
    return { mean, rms: Math.sqrt(Math.max(0, squares / count - mean * mean)) };
  }

  /** A copy that takes nothing more. */
  frozen() {
    return Object.assign(Object.create(Store.prototype), structuredClone({ ...this }));
  }
}

let store = null;
on("stream", (stream) => (store = new Store(stream)));
on("samples", (buffer) => store.add(buffer));
on("events", (events) => store.events.push(...events));
on("notes", (notes) => {
  // These change nothing in the traces.
  const marked = notes.filter(([, label]) => label !== "armed" && !label.startsWith("program loaded"));
  store.notes = [...store.notes, ...marked].slice(-KEPT_NOTES);
});
