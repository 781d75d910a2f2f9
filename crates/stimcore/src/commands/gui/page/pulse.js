
// A pulse as it will be delivered, and a phase's shape drawn by hand.

const MOST_STEPS = 16;
const MOST_STEP_TICKS = 127;
const MOST_CODE = 255;

const tidy = (value) => Number(value.toPrecision(7));

/** `pulse` is what `check` gave. A stale one is of the last program that passed. */
function drawPulse(pulse, isStale) {
  if (!pulse || !$("pulse").clientWidth) return;
  const { steps, recovery_us: recovery, end_us: end } = pulse;
  const peak = 1.15 * Math.max(...steps.map(([, ua]) => Math.abs(ua)), device.design.code_ua);
  const [factor, unit] = end > 5000 ? [1e-3, "ms"] : [1, "µs"];
  const legend = { after: "Current", line: "Shorted" };
  const plot = new Plot($("pulse"), { range: [0, end * factor], unit }, { range: [-peak, peak], unit: "µA" }, legend);
  plot.boxes("line", [[recovery[0] * factor, recovery[1] * factor, -peak / 12, peak / 12]]);
  const corners = steps.flatMap(([us, ua], n) => [[us, ua], [steps[n + 1]?.[0] ?? end, ua]]);
  const name = isStale ? "before" : "after";
  plot.inside(name, 0.15, (pen) => {
    corners.forEach(([us, ua]) => pen.lineTo(plot.x(us * factor), plot.y(ua)));
    pen.fill();
  });
  plot.line(name, (n) => corners[n][0] * factor, corners.map(([, ua]) => ua), { width: 2 });
}

/** Gives a custom phase as many samples as share its ticks evenly, keeping its shape. */
function resample(phase) {
  const ticks = Math.round(phase.duration_us / device.design.tick_us);
  const fits = (count) => ticks % count === 0 && ticks / count <= MOST_STEP_TICKS;
  const count = range(MOST_STEPS + 1).findLast((n) => n > 0 && fits(n));
  const old = phase.samples_ua;
  if (count) phase.samples_ua = range(count).map((n) => old[Math.floor(((n + 0.5) * old.length) / count)]);
}

/** A canvas on which the samples of `phase` are dragged, in whole codes. */
function sketch(phase, changed) {
  const canvas = make("canvas", { className: "sketch", role: "img", ariaLabel: "Drag to draw the phase" });
  const code = device.design.code_ua;
  const topOf = () => Math.min(MOST_CODE * code, 1.25 * Math.max(...phase.samples_ua, 8 * code));
  let [top, plot, last] = [topOf(), null, 0];
  const draw = () => {
    const count = phase.samples_ua.length;
    plot = new Plot(canvas, { range: [0, count], bare: true }, { range: [0, top], bare: true });
    plot.boxes("after", phase.samples_ua.map((ua, n) => [n + 0.06, n + 0.94, 0, ua]));
    plot.label(`${figure(top)} µA`, plot.left - 6, plot.top + 8, "right");
    plot.label("Draw", plot.left - 6, plot.bottom - 6, "right");
  };
  const move = (x, y, isFirst) => {
    const count = phase.samples_ua.length;
    const place = Math.max(0, Math.min(count - 1, Math.floor(((x - plot.left) / (plot.right - plot.left)) * count)));
    const share = Math.max(0, Math.min(1, (plot.bottom - y) / (plot.bottom - plot.top)));
    // A quick stroke passes over some samples.
    const from = isFirst || last === place ? place : last + Math.sign(place - last);
    phase.samples_ua.fill(tidy(Math.floor((share * top) / code) * code), Math.min(from, place), Math.max(from, place) + 1);
    last = place;
    draw();
    changed();
  };
  canvas.refresh = () => {
    top = topOf();
    draw();
  };
  onDrag(canvas, move, canvas.refresh);
  requestAnimationFrame(canvas.refresh);
  return canvas;
}
