// Draws the report's plots from the data in the page, and zooms them.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent, (_, value) => (value?.step ? unpack(value) : value));
const FEWEST_SAMPLES = 16;

for (const excerpt of data.channels.flatMap(({ excerpts }) => excerpts)) {
  excerpt.removed = excerpt.before.map((value, n) => value - excerpt.after[n]);
}

let channel = data.channels[0];
/** The visible samples: the first, and the one after the last. */
let view = [0, data.samples];

function unpack({ low, step, deltas }) {
  let level = 0;
  const value = (delta) => (delta === "_" ? NaN : low + step * (level += Number(delta)));
  return Float64Array.from(deltas.split(" ").slice(0, -1), value);
}

const seconds = (sample) => sample / data.rate;
/** The unit of "before" or "after". Without either, the unit that they share, if they do. */
const unitOf = (signal) =>
  data.outputUnit === null ? channel.unit : { before: channel.unit, after: data.outputUnit }[signal];
const inUnit = (text, signal) => (unitOf(signal) ? `${text}, ${unitOf(signal)}` : text);
const timeAxis = (range, bare) => ({ range: range.map(seconds), unit: data.timed ? "s" : "", bare });

/** The excerpt that holds every visible sample, if one does. */
const visibleExcerpt = () =>
  channel.excerpts.find(({ start, before }) => start <= view[0] && view[1] <= start + before.length);

/** The visible part of a signal: its samples if they are few, or else boxes around them. */
function visible(signal) {
  const excerpt = visibleExcerpt();
  if (!excerpt) return { boxes: overview((n) => [channel[signal].low[n], channel[signal].high[n]]) };
  const values = excerpt[signal].subarray(view[0] - excerpt.start, view[1] - excerpt.start);
  const group = Math.floor(values.length / byId("before").clientWidth);
  if (group < 3) return { values };
  const boxes = [];
  for (let n = 0; n < values.length; n += group) {
    // One sample of overlap keeps a steep edge in one piece.
    const part = values.subarray(n, n + group + 1).filter(Number.isFinite);
    boxes.push([seconds(view[0] + n), seconds(view[0] + n + group), Math.min(...part), Math.max(...part)]);
  }
  return { boxes };
}

/** A box for each visible bin of the overview for which `heightOf` gives a low and a high. */
function overview(heightOf) {
  const boxes = [];
  for (let n = Math.floor(view[0] / data.bin); n * data.bin < view[1]; n++) {
    const height = heightOf(n);
    if (height) boxes.push([seconds(n * data.bin), seconds((n + 1) * data.bin), ...height]);
  }
  return boxes;
}

function drawSignal(signal, title) {
  const { boxes, values } = visible(signal);
  const truth = values && signal === "after" && channel.truth?.subarray(...view);
  const range = extent(values ? [values, truth || []] : boxes.map((box) => box.slice(2)));
  const legend = truth ? { after: "output", truth: "true neural signal" } : {};
  const plot = new Plot(byId(signal), timeAxis(view, true), { range, unit: inUnit(title, signal) }, legend);
  const xOf = (n) => seconds(view[0] + n);
  if (truth) plot.line("truth", xOf, truth);
  if (values) plot.line(signal, xOf, values);
  else plot.boxes(signal, boxes);
}

/** One lane for each flag, filled to the share of the samples that have it. */
function drawFlags() {
  const plot = new Plot(byId("flags"), timeAxis(view), { range: [0, data.flags.length], bare: true });
  const excerpt = view[1] - view[0] < 4 * byId("flags").clientWidth && visibleExcerpt();
  data.flags.forEach(({ name, bit }, index) => {
    const floor = data.flags.length - 1 - index;
    const lane = (share) => share > 0 && [floor, floor + 0.2 + 0.6 * share];
    const marked = (n) => excerpt.flags[n - excerpt.start] & bit;
    const samples = () => Array.from({ length: view[1] - view[0] }, (_, n) => view[0] + n);
    const boxes = excerpt
      ? samples().filter(marked).map((n) => [seconds(n - 0.5), seconds(n + 0.5), ...lane(1)])
      : overview((n) => lane(channel.flagged[index][n] / data.bin));
    plot.boxes(name, boxes);
    plot.label(name, plot.left - 6, plot.y(floor + 0.4), "right");
  });
}

function drawTimeline() {
  drawSignal("before", "Before");
  drawSignal("after", "After");
  if (data.cancels) drawSignal("removed", "Removed");
  drawFlags();
  const decimals = data.timed ? Math.max(0, 2 - Math.floor(Math.log10(seconds(view[1] - view[0])))) : 0;
  const [from, to] = view.map((sample) => seconds(sample).toFixed(decimals));
  byId("range").textContent = data.timed ? `${from} to ${to} s` : `samples ${from} to ${to}`;
  byId("detail").textContent = visibleExcerpt()
    ? ""
    : `This view has the extremes of every ${data.bin} samples; the named parts have each sample.`;
}

function drawSpectrum() {
  // Spectra in different units can be compared only in shape.
  const relative = data.outputUnit !== null;
  const [before, after] = [channel.spectrum.before, channel.spectrum.after].map((levels) => {
    const zero = relative ? Math.max(...levels.filter(Number.isFinite)) : 0;
    return levels.map((level) => level - zero);
  });
  const { binHz } = channel.spectrum;
  const xOf = (n) => Math.log10((n + 1) * binHz);
  const x = { range: [xOf(0), xOf(before.length)], unit: data.timed ? "Hz" : "", log: true };
  const [low, high] = extent([before, after]);
  const reference = relative ? "each peak" : `1 ${unitOf() ?? "unit"}²${data.timed ? "/Hz" : ""}`;
  const unit = `dB re ${reference}${data.timed ? "" : ", against cycles a sample"}`;
  const y = { range: [Math.max(low, high - 160), high], unit };
  const plot = new Plot(byId("spectrum"), x, y, { before: "before", after: "after" });
  plot.line("before", xOf, before);
  plot.line("after", xOf, after);
}

function drawConvergence() {
  const { span, ...sizes } = channel.convergence;
  const logs = Object.entries(sizes).map(([name, rms]) => [name, rms.map(Math.log10)]);
  const [low, high] = extent(logs.map(([, values]) => values));
  const y = { range: [Math.floor(Math.max(low, high - 7)), Math.ceil(high)], unit: inUnit("RMS"), log: true };
  const legend = { before: "before", after: "after", ...(sizes.truth && { truth: "after − truth" }) };
  const plot = new Plot(byId("convergence"), timeAxis([0, data.samples]), y, legend);
  for (const [name, values] of logs) plot.line(name, (n) => seconds((n + 0.5) * span), values);
}

function drawPulses(signal) {
  const { lead, [signal]: pulses } = channel.pulses;
  const length = pulses[0]?.length ?? 2;
  const xOf = (n) => seconds(n - lead) * (data.timed ? 1e3 : 1);
  const x = { range: [xOf(0), xOf(length - 1)], unit: data.timed ? "ms" : "" };
  const y = { range: extent(pulses), unit: inUnit("Change", signal) };
  const plot = new Plot(byId(`pulses-${signal}`), x, y, { [signal]: "each", ink: "mean" });
  for (const pulse of pulses) plot.line(signal, xOf, pulse, { width: 1, alpha: 0.35 });
  const mean = (n) => pulses.reduce((sum, pulse) => sum + pulse[n], 0) / pulses.length;
  plot.line("ink", xOf, Array.from({ length }, (_, n) => mean(n)), { width: 2 });
}

function drawAll() {
  const named = channel.excerpts.filter(({ name }) => name);
  byId("excerpts").replaceChildren(...named.flatMap((excerpt) => [excerptButton(excerpt), " "]));
  drawTimeline();
  drawSpectrum();
  if (!data.cancels) return;
  const { before, triggered } = channel.pulses;
  byId("pulse-count").textContent = before.length
    ? `${before.length} late pulses, aligned on ${triggered ? "their triggers" : "the input's sharpest edges"}.`
    : "No pulses were found.";
  drawConvergence();
  ["before", "after"].forEach(drawPulses);
}

function excerptButton({ name, start, before }) {
  const button = Object.assign(document.createElement("button"), { textContent: name });
  button.addEventListener("click", () => show(start, before.length));
  return button;
}

function show(first, length) {
  length = Math.min(data.samples, Math.max(FEWEST_SAMPLES, Math.round(length)));
  first = Math.max(0, Math.min(data.samples - length, Math.round(first)));
  view = [first, first + length];
  drawTimeline();
}

/** Widens the view by `factor`, keeping still the point a share `anchor` of the way across. */
function zoom(factor, anchor = 0.5) {
  const length = view[1] - view[0];
  show(view[0] + anchor * length * (1 - factor), length * factor);
}

const pan = (share) => show(view[0] + share * (view[1] - view[0]), view[1] - view[0]);

function listenToPointer(timeline, selection) {
  const width = () => timeline.clientWidth - MARGIN.left - MARGIN.right;
  const across = ({ clientX }) =>
    Math.max(0, Math.min(1, (clientX - timeline.getBoundingClientRect().left - MARGIN.left) / width()));
  let anchor = null;
  const dragged = (event) => [Math.min(anchor, across(event)), Math.abs(anchor - across(event))];
  const release = () => ([anchor, selection.style.width] = [null, 0]);
  timeline.addEventListener("pointerdown", (event) => (anchor = event.button ? null : across(event)));
  addEventListener("pointercancel", release);
  addEventListener("pointermove", (event) => {
    if (anchor === null) return;
    const [from, share] = dragged(event);
    Object.assign(selection.style, { left: `${MARGIN.left + from * width()}px`, width: `${share * width()}px` });
  });
  addEventListener("pointerup", (event) => {
    if (anchor === null) return;
    const [[from, share], length] = [dragged(event), view[1] - view[0]];
    release();
    if (share * width() > 3) show(view[0] + from * length, share * length);
  });
  timeline.addEventListener("dblclick", () => show(0, data.samples));
  timeline.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    zoom(event.deltaY < 0 ? 0.8 : 1.25, across(event));
  }, { passive: false });
}

const actions = {
  "zoom-in": () => zoom(0.25),
  "zoom-out": () => zoom(4),
  "zoom-all": () => show(0, data.samples),
  earlier: () => pan(-0.5),
  later: () => pan(0.5),
};
if (!data.cancels) document.querySelectorAll(".cancelling").forEach((section) => section.remove());
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
byId("channel").append(...data.channels.map(({ name }) => new Option(name)));
byId("channel").addEventListener("change", ({ target }) => {
  channel = data.channels[target.selectedIndex];
  drawAll();
});
listenToPointer(byId("timeline"), byId("selection"));
addEventListener("resize", drawAll);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
drawAll();
