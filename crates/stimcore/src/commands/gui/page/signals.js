
// The controls around the traces: the chain, the channels, the scale and the recording.

const SPANS = [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, KEPT_SECONDS];
const STAGE_NAMES = { nlc: "NLC", asar: "ASAR", high_pass: "High-pass" };
/** The milliseconds between two updates of the figures and the spectrum. */
const MEASURE_MS = 250;

const traces = new Traces();
let spectrum = new Spectrum();
/** The channel whose spectrum is shown, and the picture that is being held. */
let [selected, heldStore] = [0, null];
let [drawnEnd, measuredAt, fittedUnit] = [-1, 0, null];

const shown = () => heldStore ?? store;
const selectedRow = () => Math.max(0, shown().channels.indexOf(selected));
const amount = (value, unit) => (unit === "µV" && value >= 1000 ? `${figure(value / 1000)} mV` : `${figure(value)} ${unit}`);
/** The nth of 1, 2, 5, 10 and so on, and the nearest such n. */
const roundSize = (n) => [1, 2, 5][((n % 3) + 3) % 3] * 10 ** Math.floor(n / 3);
const roundPlace = (size) => Math.round(3 * Math.log10(size));

function layOut() {
  if (!store) return;
  const data = shown();
  traces.layOut(data);
  selected = data.channels[selectedRow()];
  const name = (channel) => {
    const select = () => ([selected, spectrum.before] = [channel, null]) && layOut();
    const properties = { ariaPressed: channel === selected, title: "RMS over the last half second. Click for the spectrum" };
    return button([make("b", {}, channel), make("span")], select, properties);
  };
  $("rows").replaceChildren(...data.channels.map(name));
  setText($("spectrum-title"), `Spectrum of channel ${selected}`);
  setText($("fit"), `${amount(traces.rowRange, data.unit)} a row`);
  [drawnEnd, measuredAt] = [-1, 0];
}

function setRowRange(place) {
  traces.rowRange = roundSize(Math.max(-27, Math.min(27, place)));
  layOut();
}

/** To the middle one of the rows, so that one bad electrode does not flatten the others. */
function fit() {
  const data = shown();
  const sizes = data.channels.map((_, row) => data.moments(row, data.end - Math.ceil(data.rate), data.end).rms);
  const middle = sizes.filter((size) => size > 0).sort((a, b) => a - b)[(sizes.length - 1) >> 1];
  setRowRange(roundPlace(7 * (middle ?? data.step)));
}

function measure(data) {
  if (fittedUnit !== data.unit && data.end - data.first > data.rate / 2) {
    fittedUnit = data.unit;
    fit();
  }
  data.channels.forEach((_, row) => {
    const { mean, rms } = data.moments(row, data.end - Math.ceil(data.rate / 2), data.end);
    const old = traces.centres[row];
    // It stands still until the trace has wandered from the middle of its row.
    if (!(Math.abs(mean - old) < traces.rowRange / 6)) traces.centres[row] = mean;
    setText($("rows").children[row].lastChild, Number.isNaN(rms) ? "" : amount(rms, data.unit).replace(" codes", ""));
  });
  spectrum.draw(data, selectedRow());
}

function animate(time) {
  requestAnimationFrame(animate);
  const data = shown();
  if (!data?.end || data.end === drawnEnd) return;
  if (time - measuredAt > MEASURE_MS) {
    measure(data);
    measuredAt = time;
  }
  traces.draw(data);
  drawnEnd = data.end;
}

function showChain({ bypassed, training }) {
  const { stages, has_artifact_source: hasSource } = device.design;
  const stage = (name) => {
    const isOn = !bypassed.includes(name);
    const text = STAGE_NAMES[name] ?? sentence(words(name)).slice(0, -1);
    const properties = { name, ariaPressed: isOn, title: isOn ? "Click to bypass it" : "Bypassed. Click to switch it on" };
    const toggle = () => order("bypass", { stage: name, on: isOn });
    return ["›", button(name === "asar" && training && isOn ? `${text}, training` : text, toggle, properties)];
  };
  const sources = [["pins", "Converter"], ["artifact", "Test signal"]];
  const source = () => {
    if (!hasSource) return make("span", {}, device.design.chip?.toUpperCase() ?? "Converter");
    const select = make("select", { ariaLabel: "Source" }, sources.map(([value, text]) => make("option", { value }, text)));
    select.value = device.stream.source;
    select.onchange = async () => (await order("view", { source: select.value })) || (select.value = device.stream.source);
    return select;
  };
  refill($("chain"), [bypassed, training, device.stream.source], () => [source(), ...stages.slice(0, -1).flatMap(stage)]);
}

function showStream() {
  const { design, stream } = device;
  const rates = new Map(design.ratios.map((ratio) => [design.rate_hz / ratio, ratio]));
  if (!rates.has(stream.rate_hz)) rates.set(stream.rate_hz, "");
  const option = ([rate, value]) => make("option", { value, selected: rate === stream.rate_hz }, `${figure(rate, 5)} S/s`);
  $("rate").replaceChildren(...[...rates].map(option));
  const cell = (channel) => {
    const isOn = stream.channels.includes(channel);
    const others = stream.channels.filter((other) => other !== channel);
    const channels = isOn ? others : [...others, channel].sort((a, b) => a - b);
    return button(channel, () => order("view", { channels }), { ariaPressed: isOn });
  };
  $("channel-grid").replaceChildren(...range(design.channels).map(cell));
  setText($("channel-count"), `${stream.channels.length} of ${plural(design.channels, "channel")}`);
}

function showRecording({ recording }) {
  const seconds = Math.floor(recording?.seconds ?? 0);
  setText($("recorded"), recording ? `● ${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}` : "");
  setText($("record"), recording ? "Finish" : "Record");
  $("record").classList.toggle("on", !!recording);
  $("file").disabled = $("with-flags").disabled = !!recording;
}

function showHealth({ lost, speed }) {
  const losses = [[lost.samples, "sample"], [lost.frames, "frame"], [lost.events, "event"]].filter(([count]) => count > 0);
  const parts = [losses.length ? `Lost: ${losses.map((loss) => plural(...loss)).join(", ")}` : "Nothing lost"];
  if (speed !== null) showHealth.speed = speed;
  if (device.design.kind !== "board" && showHealth.speed < 0.85) parts.push(`${figure(showHealth.speed, 1)} × real time`);
  setText($("health"), parts.join(" · "));
  $("health").classList.toggle("bad", losses.length > 0);
}

/** A name with the local time in it. */
function freshName(ending) {
  const local = new Date(Date.now() - 6e4 * new Date().getTimezoneOffset());
  return `${local.toISOString().slice(0, 19).replace("T", "_").replaceAll(":", "")}.${ending}`;
}

function hold(isHeld) {
  heldStore = isHeld ? store.frozen() : null;
  $("pause").ariaPressed = isHeld;
  layOut();
}

on("design", ({ folder }) => {
  $("folder").title = $("folder").textContent = `In ${folder}`;
});
on("stream", () => {
  [spectrum, traces.centres] = [new Spectrum(), []];
  showStream();
  hold(false);
});
on("notes", (notes) => {
  const change = notes.findLast(([, label]) => /^(\w+ (on|bypassed)|started .*|stopped)$/.test(label));
  if (change && !heldStore) spectrum.compareWith(store, selectedRow(), ...change);
});
on("status", (status) => [showChain, showRecording, showHealth].forEach((show) => show(status)));

$("span").append(...SPANS.map((value) => make("option", { value, selected: value === traces.span }, value < 1 ? `${value * 1000} ms` : `${value} s`)));
$("span").onchange = $("mode").onchange = () => {
  [traces.span, traces.isPaged] = [Number($("span").value), $("mode").value === "Page"];
  layOut();
};
$("pause").onclick = () => hold(!heldStore);
$("smaller").onclick = () => setRowRange(roundPlace(traces.rowRange) + 1);
$("larger").onclick = () => setRowRange(roundPlace(traces.rowRange) - 1);
$("fit").onclick = fit;
$("rate").onchange = async () => (await order("view", { decimate: Number($("rate").value) })) || showStream();
$("all-channels").onclick = () => order("view", { channels: range(device.design.channels) });
$("one-channel").onclick = () => order("view", { channels: [selected] });
addEventListener("pointerdown", ({ target }) => ($("chooser").open &&= $("chooser").contains(target)));
$("file").value = $("file").defaultValue = freshName("edf");
$("record-form").onsubmit = async (event) => {
  event.preventDefault();
  const { value, defaultValue } = $("file");
  if (!device.status.recording) return order("record", { name: value.trim(), flags: $("with-flags").checked });
  await order("finish");
  if (value === defaultValue) $("file").value = $("file").defaultValue = freshName("edf");
};
$("note-form").onsubmit = async (event) => {
  event.preventDefault();
  if (await order("note", { text: $("note").value })) $("note").value = "";
};
new ResizeObserver(layOut).observe($("traces"));
matchMedia("(prefers-color-scheme: dark)").onchange = layOut;
requestAnimationFrame(animate);
