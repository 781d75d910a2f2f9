// Axes and lines on a canvas.

const MARGIN = { left: 68, right: 12, top: 22, bottom: 24 };
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** The lowest and highest finite value in some lists, with a little room on both sides. */
function extent(lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  if (low > high) return [-1, 1];
  const room = 0.05 * (high - low || Math.abs(high) || 1);
  return [low - room, high + room];
}

function shortNumber(value) {
  const [size, rounded] = [Math.abs(value), Number(value.toPrecision(10))];
  const extreme = size >= 1e7 || (size > 0 && size < 1e-3);
  return (extreme ? rounded.toExponential() : String(rounded)).replace("-", "−");
}

/** About `count` round positions with their labels. A logarithmic axis holds powers of ten. */
function ticks({ range: [low, high], log }, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const even = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const step = log ? Math.max(1, even) : even;
  const first = Math.ceil(low / step);
  return Array.from({ length: count + 2 }, (_, n) => (first + n) * step)
    .filter((at) => at <= high)
    .map((at) => [at, shortNumber(log ? 10 ** at : at)]);
}

class Plot {
  /** Clears a canvas and draws its axes, each `{ range, unit, log, bare }`. */
  constructor(canvas, x, y, legend = {}) {
    const { clientWidth: width, clientHeight: height } = canvas;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = "12px system-ui, sans-serif";
    this.pen.lineJoin = "round";
    this.left = MARGIN.left;
    this.right = width - MARGIN.right;
    this.top = y.bare ? 4 : MARGIN.top;
    this.bottom = height - (x.bare ? 6 : MARGIN.bottom);
    const share = ([low, high], value) => (value - low) / (high - low);
    this.x = (value) => this.left + share(x.range, value) * (this.right - this.left);
    this.y = (value) => this.bottom - share(y.range, value) * (this.bottom - this.top);
    this.drawAxes(x, y);
    this.drawLegend(legend);
  }

  drawAxes(x, y) {
    const { pen, left, right, top, bottom } = this;
    for (const [at, label] of ticks(x, Math.ceil((right - left) / 90))) {
      pen.fillStyle = colour("line");
      pen.fillRect(Math.round(this.x(at)), top, 1, bottom - top);
      if (!x.bare && this.x(at) < right - 20) this.label(`${label} ${x.unit}`, this.x(at), bottom + 14, "center");
    }
    if (y.bare) return;
    for (const [at, label] of ticks(y, Math.ceil((bottom - top) / 30))) {
      pen.fillStyle = colour("line");
      pen.fillRect(left, Math.round(this.y(at)), right - left, 1);
      this.label(label, left - 6, this.y(at), "right");
    }
    this.label(y.unit, left, 10, "left");
  }

  drawLegend(legend) {
    let right = this.right;
    for (const [name, text] of Object.entries(legend).reverse()) {
      this.label(text, right, 10, "right");
      right -= this.pen.measureText(text).width + 32;
      this.pen.fillStyle = colour(name);
      this.pen.fillRect(right + 14, 9, 14, 3);
    }
  }

  label(text, x, y, align) {
    Object.assign(this.pen, { fillStyle: colour("quiet"), textAlign: align, textBaseline: "middle" });
    this.pen.fillText(text, x, y);
  }

  /** Runs `draw` in one colour, within the axes. */
  inside(name, alpha, draw) {
    const { pen } = this;
    pen.save();
    pen.beginPath();
    pen.rect(this.left, this.top, this.right - this.left, this.bottom - this.top);
    pen.clip();
    Object.assign(pen, { strokeStyle: colour(name), fillStyle: colour(name), globalAlpha: alpha });
    pen.beginPath();
    draw(pen);
    pen.restore();
  }

  /** Joins `values`, of which the nth lies at `xOf(n)`. A missing value breaks the line. */
  line(name, xOf, values, { width = 1.25, alpha = 1 } = {}) {
    this.inside(name, alpha, (pen) => {
      pen.lineWidth = width;
      values.forEach((value, n) => {
        const joined = Number.isFinite(values[n - 1]);
        if (Number.isFinite(value)) pen[joined ? "lineTo" : "moveTo"](this.x(xOf(n)), this.y(value));
      });
      pen.stroke();
    });
  }

  /** Fills a box for each `[from, to, low, high]`, out to whole pixels. */
  boxes(name, boxes) {
    this.inside(name, 1, (pen) => {
      for (const [from, to, low, high] of boxes) {
        const [left, top] = [Math.floor(this.x(from)), Math.floor(this.y(high))];
        const [right, bottom] = [Math.floor(this.x(to)), Math.floor(this.y(low))];
        pen.fillRect(left, top, Math.max(1, right - left), Math.max(1, bottom - top));
      }
    });
  }
}
