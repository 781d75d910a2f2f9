
// The detector: its features over time, thresholds that can be dragged, and its settings.

const FEATURE_SECONDS = 10;
const KINDS = ["power", "line_length", "spike"];
const ACTIONS = ["gate", "trigger", "ramp", "phase"];

const detector = {
  /** What is edited while the program has no loop. */
  own: null,
  /** The settings that the device holds, as text. */
  held: "",
  /** For each feature: pairs of a time and a value, and the plot as it was last drawn. */
  histories: [],
  plots: [],
  /** The threshold under the pointer: its feature, its side and its value. */
  dragged: null,
};

const settingsInForm = () => program.keys.loop?.detector ?? detector.own;

function featureUnit({ kind, baseline_s: baseline }) {
  return baseline ? "× baseline" : kind === "line_length" ? "µV/ms" : "µV";
}

function newSettings() {
  const { design, stream } = device;
  const feature = { kind: "power", channel: design.channels >> 1, band_hz: [13, 30], threshold: 60 };
  if (design.chip) return { features: [feature] };
  if (stream.unit === "µV") return { features: [feature], uv_per_code: stream.step };
  return { features: [{ ...feature, threshold: 1.5, baseline_s: 5 }] };
}

function drawFeature(n) {
  const [canvas, history] = [$("features").querySelectorAll("canvas")[n], detector.histories[n]];
  if (!canvas?.clientWidth) return;
  const { dragged, plots } = detector;
  const thresholds = [...device.status.features[n].thresholds];
  if (dragged?.feature === n) dragged.sides.forEach((side) => (thresholds[side] = dragged.value));
  const values = history.map(([, value]) => value ?? NaN);
  const wanted = extent([values, [0, 1.25 * thresholds[1]]]);
  const old = plots[n]?.levels;
  const isFit = old && wanted[0] >= old[0] && wanted[1] <= old[1] && wanted[1] - wanted[0] > (old[1] - old[0]) / 3;
  const levels = isFit || (old && dragged) ? old : wanted.map((level) => 1.15 * level);
  const unit = featureUnit(device.status.detector.features[n]);
  const plot = new Plot(canvas, { range: [-FEATURE_SECONDS, 0], unit: "s" }, { range: levels, unit }, { after: "Feature", detector: "Threshold" });
  const now = history.at(-1)?.[0];
  plot.line("after", (place) => history[place][0] - now, values, { width: 1.5 });
  thresholds.forEach((level, side) => {
    plot.line("detector", (end) => (end - 1) * FEATURE_SECONDS, [level, level], { width: side ? 2 : 1 });
    plot.inside("detector", 1, (pen) => {
      pen.roundRect(plot.left + 8 + 56 * (1 - side), plot.y(level) - 9, 50, 18, 9);
      if (side || level !== thresholds[1]) pen.fill();
      Object.assign(pen, { fillStyle: colour("card"), textAlign: "center" });
      if (side || level !== thresholds[1]) pen.fillText(`↕ ${figure(level)}`, plot.left + 33 + 56 * (1 - side), plot.y(level));
    });
  });
  plots[n] = Object.assign(plot, { levels, thresholds });
}

/** The device gets a threshold only as it is let go, so that a loop never acts on one in passing. */
function featureCanvas(n) {
  const canvas = make("canvas", { role: "img", ariaLabel: `Feature ${n} over time. Drag to move its threshold` });
  const move = (_, y, isFirst) => {
    const { levels: [low, high], top, bottom, thresholds, y: yOf } = detector.plots[n];
    const distances = thresholds.map((level) => Math.abs(yOf(level) - y));
    if (isFirst) {
      const hasTwo = device.status.detector.features[n].lower_threshold !== null;
      const sides = !hasTwo ? [0, 1] : distances[0] < distances[1] ? [0] : [1];
      detector.dragged = Math.min(...distances) < 14 ? { feature: n, sides, value: thresholds[sides.at(-1)] } : null;
    } else if (detector.dragged) {
      const share = Math.max(0, Math.min(1, (bottom - y) / (bottom - top)));
      Object.assign(detector.dragged, { value: Number((low + share * (high - low)).toPrecision(3)), hasMoved: true });
    }
    drawFeature(n);
  };
  const drop = async () => {
    const { sides, value, hasMoved } = detector.dragged ?? {};
    if (hasMoved) {
      const now = device.status.detector.features[n];
      const threshold = sides.includes(1) ? value : now.threshold;
      const wanted = sides.length === 2 ? undefined : sides[0] === 0 ? value : now.lower_threshold;
      const lower = Math.abs(wanted) > Math.abs(threshold) ? threshold : wanted;
      const edited = !isLoaded() && program.keys.loop?.detector.features[n];
      // Any other form follows the device by itself.
      if ((await order("threshold", { feature: n, threshold, lower_threshold: lower })) && edited) {
        edited.threshold = threshold;
        assign(edited, "lower_threshold", lower);
        showDetectorForm();
        programChanged();
      }
    }
    detector.dragged = null;
  };
  onDrag(canvas, move, drop);
  return canvas;
}

function featureForm(settings, n, { changed, reshaped }) {
  const feature = settings.features[n];
  const form = new Form(feature, (key) => (key === "kind" ? reshaped() : changed()));
  const band = new Form([...(feature.band_hz ?? [])], () => form.set("band_hz", band.keys.some(() => true) ? [band.keys[0], band.keys[1]] : undefined));
  const remove = () => {
    settings.features.splice(n, 1);
    reshaped();
  };
  const add = () => {
    settings.features.push(structuredClone(feature));
    reshaped();
  };
  return [
    make("h3", {}, `Feature ${n}`, make("small"), settings.features.length > 1 ? button("Remove", remove) : button("Add a second", add)),
    fields(
      form.choice("kind", "Measure", KINDS, true),
      form.number("channel", "Channel", 0),
      band.number(0, "Band from, Hz"),
      band.number(1, "To, Hz"),
      form.number("threshold", "Threshold"),
      form.number("lower_threshold", "Lower one", "the same"),
      form.number("smoothing_ms", "Smoothing, ms", "usual"),
      form.number("baseline_s", "Baseline, s", "fixed"),
    ),
  ];
}

function loopForm(edits) {
  const { loop } = program.keys;
  const close = (isOn) => {
    if (!isOn) detector.own = loop.detector;
    assign(program.keys, "loop", isOn ? { detector: detector.own, action: "gate", max_on_s: 10 } : undefined);
    showDetectorForm();
    programChanged();
  };
  const form = loop && new Form(loop, (key) => (key === "action" ? edits.reshaped() : edits.changed()));
  const ramp = [["lower_ua", "Lowest, µA", 0], ["rise_ua_per_s", "Rise, µA/s"], ["fall_ua_per_s", "Fall, µA/s"]];
  return [
    make("h3", {}, "Loop", make("small"), tick("The detector steers the program", !!loop, close)),
    loop && fields(
      form.choice("action", "Action", ACTIONS, true),
      form.number("max_on_s", "Longest on, s"),
      form.number("max_duty_percent", "Most duty, %", 50),
      (loop.action === "phase" || "phase_deg" in loop.detector) && new Form(loop.detector, edits.changed).number("phase_deg", "Phase, °"),
      ...ramp.filter(([key]) => loop.action === "ramp" || key in loop).map((field) => form.number(...field)),
    ),
  ];
}

function showDetectorForm() {
  if (!device.design.stages.includes("detector") || !device.stream) return;
  detector.own ??= newSettings();
  const settings = settingsInForm();
  const changed = () => program.keys.loop && programChanged();
  const reshaped = () => {
    showDetectorForm();
    changed();
  };
  const apply = () => (program.keys.loop ? loadProgram() : order("detect", { settings }));
  $("detector-form").replaceChildren(...[
    settings.features.map((_, n) => featureForm(settings, n, { changed, reshaped })),
    settings.features.length > 1 && fields(new Form(settings, changed).choice("combine", "Needs", [["and", "both"], ["or", "either"]])),
    device.design.has_loop && loopForm({ changed, reshaped }),
    make("div", { className: "controls" }, button(program.keys.loop ? "Load the program" : "Apply", apply, { id: "apply-detector", className: "primary" })),
  ].flat(3).filter(Boolean));
}

on("status", ({ features, frames, detector: settings }) => {
  const time = frames / device.stream.rate_hz;
  if (detector.held !== JSON.stringify(settings)) {
    detector.held = JSON.stringify(settings);
    // Without the keys that are at their defaults.
    if (settings) detector.own = JSON.parse(detector.held, (key, value) => (value || key === "threshold" || value === 0 ? value : undefined));
    showDetectorForm();
  }
  const watched = settings?.features.map((feature) => ({ ...feature, threshold: 0, lower_threshold: 0 }));
  refill($("features"), [watched, device.stream.epoch], () => {
    [detector.histories, detector.plots] = [features.map(() => []), []];
    return features.length ? features.map((_, n) => featureCanvas(n)) : [make("p", {}, "Apply these settings to see the feature, and then drag its threshold. No current flows for that.")];
  });
  features.forEach(({ value }, n) => {
    const history = detector.histories[n];
    if (history.at(-1)?.[0] !== time) history.push([time, value]);
    while (history[0][0] < time - FEATURE_SECONDS) history.shift();
    drawFeature(n);
  });
});
on("reshaped", showDetectorForm);
