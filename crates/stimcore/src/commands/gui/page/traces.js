
// The traces. Each column of pixels spans its samples' range, so no spike is missed at any zoom.
// They are set pixel by pixel, which needs no graphics card to be quick.

const LANE_HEIGHT = 10;
const NOTE_ROWS = 3;

/** A style's colour as a pixel without its opacity. */
function pixel(name) {
  const pen = (pixel.pen ??= make("canvas").getContext("2d"));
  pen.fillStyle = colour(name);
  const [red, green, blue] = pen.fillStyle.match(/\w\w/g).map((digits) => parseInt(digits, 16));
  return red | (green << 8) | (blue << 16);
}

class Traces {
  /** Seconds across, and the signal that a row has room for. */
  span = 2;
  rowRange = 1000;
  isPaged = false;
  /** Each row's middle, which hides its offset. */
  centres = [];
  /** Counts the pictures, for whoever measures their rate. */
  drawn = 0;

  /** Draws the axes, and fits everything else to them. */
  layOut(data) {
    const pulses = device.design.has_loop ? PULSE : BLANKED;
    const held = device.design.has_loop ? HELD | BLANKED : HELD;
    const lanes = [["pulses", pulses], ["detector", DETECTED], ["held", held], ["clipped", CLIPPED]];
    this.lanes = lanes.filter(([name]) => name !== "detector" || device.design.has_loop);
    const names = ["after", "training", "missing", ...lanes.map(([name]) => name)];
    this.colours = Object.fromEntries(names.map((name) => [name, pixel(name)]));

    const [factor, unit] = this.span < 1 ? [1000, "ms"] : [1, "s"];
    const times = this.isPaged ? [0, this.span * factor] : [-this.span * factor, 0];
    const { left, right, top, bottom } = new Plot($("axes"), { range: times, unit }, { range: [0, 1], bare: true });
    const [width, height] = [Math.max(1, right - left), Math.max(1, bottom - top)];
    const band = this.lanes.length * LANE_HEIGHT + 4;
    const place = (id, box) => Object.entries(box).forEach(([key, px]) => ($(id).style[key] = `${px}px`));
    place("ink", { left, top, width, height });
    place("markers", { left, top: top + band, width, height: height - band });
    const rowHeight = (height - band) / data.channels.length;
    place("rows", { top: top + band, height: height - band, fontSize: Math.max(6, Math.min(12, rowHeight - 1)) });
    $("lanes").replaceChildren(...this.lanes.map(([name]) => make("span", {}, name)));
    this.lanes.forEach(([name], n) => ($("lanes").children[n].style.color = colour(name)));

    [$("ink").width, $("ink").height] = [width, height].map((px) => Math.ceil(px * devicePixelRatio));
    this.pen = $("ink").getContext("2d");
    this.image = this.pen.createImageData($("ink").width, $("ink").height);
    this.pixels = new Int32Array(this.image.data.buffer);
    this.band = band * devicePixelRatio;
    this.cssWidth = width;
  }

  draw(data) {
    const { width, height } = this.image;
    const each = (this.span * data.rate) / width;
    // Columns keep their frames from one picture to the next, so the traces do not shimmer.
    const last = Math.floor((data.end - 1) / each);
    const first = Math.max(last - width + (this.isPaged ? Math.ceil(width / 80) : 0), Math.ceil(data.first / each));
    const xOf = (column) => (this.isPaged ? column % width : column - last + width);
    const rowHeight = (height - this.band) / data.channels.length;
    this.pixels.fill(0);
    this.drawLanes(data, first, last, each, xOf);
    data.channels.forEach((_, row) => this.drawRow(data, row, [first, last, each, xOf], this.band + row * rowHeight, rowHeight));
    this.pen.putImageData(this.image, 0, 0);
    this.placeNotes(data.notes.filter(([at]) => at / each >= first), (at) => xOf(Math.min(last - 1, Math.floor(at / each))) / width);
    this.drawn++;
  }

  drawLanes({ marks, size }, first, last, each, xOf) {
    const lane = LANE_HEIGHT * devicePixelRatio;
    for (let column = first; column < last; column++) {
      const [from, to] = [Math.round(column * each), Math.round((column + 1) * each)];
      let all = marks[from % size];
      for (let frame = from + 1; frame < to; frame++) all |= marks[frame % size];
      if (all === 0) continue;
      if (all & MISSING) this.fill(xOf(column), 0, this.image.height, this.colours.missing, 60);
      this.lanes.forEach(([name, bits], n) => {
        if (all & bits) this.fill(xOf(column), (n + 0.2) * lane, (n + 0.9) * lane, this.colours[name], 255);
      });
    }
  }

  drawRow(data, row, [first, last, each, xOf], top, height) {
    const [values, flags, size] = [data.values[row], data.flags[row], data.size];
    const [middle, gain, centre] = [top + height / 2, height / this.rowRange, this.centres[row] || 0];
    const [half, { after, held, clipped, training }] = [0.55 * devicePixelRatio, this.colours];
    const valueAt = (time) => {
      const frame = Math.floor(time);
      const before = values[frame % size];
      return time === frame ? before : before + (values[(frame + 1) % size] - before) * (time - frame);
    };
    const yOf = (value) => Math.max(top + half, Math.min(top + height - half, middle - (value - centre) * gain));
    let edge = valueAt(first * each);
    for (let column = first; column < last; column++) {
      const end = (column + 1) * each;
      const next = valueAt(end);
      let low = edge < next ? edge : next;
      let high = edge < next ? next : edge;
      let all = flags[Math.round(end) % size];
      for (let frame = Math.ceil(column * each), place = frame % size; frame < end; frame++) {
        const value = values[place];
        if (value < low) low = value;
        if (value > high) high = value;
        all |= flags[place];
        if (++place === size) place = 0;
      }
      edge = next;
      if (Number.isNaN(low + high)) continue;
      const ink = all & CLIPPED ? clipped : all & HELD ? held : all & TRAINING ? training : after;
      this.fill(xOf(column), yOf(high) - half, yOf(low) + half, ink, 255);
    }
  }

  /** A column of pixels, whose ends are as opaque as they are covered. */
  fill(x, top, bottom, ink, opacity) {
    const { pixels } = this;
    const { width } = this.image;
    for (let y = Math.floor(top), place = y * width + x; y < bottom; y++, place += width) {
      const covered = Math.min(y + 1, bottom) - Math.max(y, top);
      pixels[place] = ink | ((opacity * covered) << 24);
    }
  }

  placeNotes(notes, shareOf) {
    const marker = ([, label]) => make("div", {}, make("span", {}, words(label)));
    refill($("markers"), notes, () => notes.map(marker));
    notes.forEach((note, n) => {
      const { style, firstChild: label } = $("markers").children[n];
      style.transform = `translateX(${Math.round(shareOf(note[0]) * this.cssWidth)}px)`;
      label.style.top = `${17 * ((note.row ??= this.nextRow = ((this.nextRow ?? -1) + 1) % NOTE_ROWS))}px`;
    });
  }
}
