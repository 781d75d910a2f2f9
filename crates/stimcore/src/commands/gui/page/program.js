
// The program: checked as it is typed, opened, saved and loaded into the device.

const EXPOSURE = [
  ["rate_hz", "", " Hz"],
  ["phases[0].charge_nc", "", " nC in the first phase"],
  ["dc_na", "DC ", " nA"],
  ["duty_percent", "duty ", "%"],
  ["charge_density_uc_cm2", "", " µC/cm²"],
  ["shannon_k", "Shannon's k ", ""],
];

const program = {
  keys: null,
  name: "program.json",
  /** The engine whose form is shown, by its place. */
  place: 0,
  /** The keys that the device holds, as text. */
  loaded: null,
  /** What `check` last passed, and why it refuses the keys as they are. */
  checked: null,
  error: null,
  /** Text that was typed or opened, and has not passed. */
  badText: null,
};

const programText = () => program.badText ?? `${JSON.stringify(program.keys, null, 2)}\n`;
const isLoaded = () => program.badText === null && program.loaded === JSON.stringify(program.keys);

const checkProgram = latestOnly(async () => {
  if (!device.status?.in_control) return;
  try {
    [program.checked, program.error] = [await ask("check", { program: programText() }), null];
  } catch (error) {
    program.error = error.message;
  }
  showVerdict();
});

function showVerdict() {
  const { checked, error, place } = program;
  const own = checked?.engines[place];
  drawPulse(own?.pulse, !!error);
  const warnings = (checked?.engines ?? []).flatMap(({ engine, warnings }) => warnings.map((text) => `engine ${engine}: ${text}`));
  const phrase = ([key, before, after]) => {
    const found = own?.figures.find((one) => one.key === key);
    return found ? `${before}${figure(found.delivered, 4)}${after}` : [];
  };
  const exposure = make("p", { className: "exposure" }, EXPOSURE.flatMap(phrase).join(" · "));
  $("verdict").replaceChildren(...(error ? [message("bad", `refused: ${error}`)] : [exposure, ...warnings.map((text) => message("", text))]));
  const figures = own && !error ? [...own.figures, checked.watchdog] : [];
  const rows = figures.map(({ key, asked, delivered }) => row("td", [key, asked ?? "–", delivered]));
  $("figures").lastChild.replaceChildren(row("th", ["", "Asked", "Delivered"]), ...rows);
  showLoaded();
}

function showLoaded() {
  setText($("load-program"), isLoaded() ? "Loaded ✓" : "Load");
  $("load-program").disabled = isLoaded() || !!program.error;
  $("load-program").classList.toggle("primary", !isLoaded());
  $("unloaded")?.remove();
  if (program.loaded !== null && !isLoaded()) {
    const text = "Not loaded: the device still holds the program from before these edits.";
    $("verdict").prepend(Object.assign(message("bad", text), { id: "unloaded" }));
  }
  emit("edited");
}

function programChanged() {
  program.badText = null;
  $("program-text").value = programText();
  showLoaded();
  checkProgram();
}

function showForms() {
  const { engines } = program.keys;
  program.place = Math.min(program.place, engines.length - 1);
  const reshaped = () => {
    showForms();
    programChanged();
  };
  const choose = (place) => {
    program.place = place;
    showForms();
    showVerdict();
  };
  const add = () => {
    program.place = engines.push(newEngine(engines)) - 1;
    reshaped();
  };
  const remove = () => {
    engines.forEach((engine, place) => (engine.engine = numberOf(engine, place)));
    engines.splice(program.place, 1);
    reshaped();
  };
  const tab = (engine, place) => {
    const text = `${place === program.place ? "Engine " : ""}${numberOf(engine, place)}`;
    return button(text, () => choose(place), { ariaPressed: place === program.place });
  };
  const adder = engines.length < device.design.engines ? [button("+", add, { ariaLabel: "Add an engine", title: "Add an engine" })] : [];
  $("engines").replaceChildren(...engines.map(tab), ...adder);
  const others = engines.filter((_, place) => place !== program.place);
  $("engine").replaceChildren(...engineForm(engines[program.place], others, { changed: programChanged, reshaped, remove }));
  const shared = new Form(program.keys, programChanged);
  const sensing = new Form(program.keys.sensing ?? {}, () => shared.set("sensing", sensing.keys));
  $("shared").replaceChildren(
    shared.number("watchdog_ms", "Watchdog, ms", 1000),
    shared.number("tolerance_percent", "Tolerance, %", 1),
    sensing.flag("force_all", "Sense through pulses"),
  );
  emit("reshaped");
}

/** The keys in JSON text, if they are shaped so that the forms can show them. */
function keysOf(text) {
  const isObject = (value) => value instanceof Object && !Array.isArray(value);
  const isList = (list, isGood) => Array.isArray(list) && list.length > 0 && list.length <= 16 && list.every(isGood);
  const isEngine = (engine) => isObject(engine) && isList(engine.phases, isObject) && Array.isArray(engine.electrodes ?? []) && isObject(engine.limits ?? {});
  const isFeature = (feature) => isObject(feature) && Array.isArray(feature.band_hz ?? []);
  try {
    const keys = JSON.parse(text);
    const hasForms = isList(keys.engines, isEngine) && isObject(keys.sensing ?? {});
    return hasForms && (!keys.loop || isList(keys.loop.detector?.features, isFeature)) ? keys : null;
  } catch {
    return null;
  }
}

/** Takes JSON text as the program. One that is refused can still be mended in the forms. */
async function takeText(text) {
  // Until it has passed, the text is sent as it is: parsing would hide a key that is there twice.
  program.badText = text;
  const passed = (checked) => ({ checked, error: null, badText: null });
  const verdict = await ask("check", { program: text }).then(passed, (error) => ({ error: error.message }));
  if (program.badText !== text) return;
  Object.assign(program, verdict, { keys: keysOf(text) ?? program.keys });
  showForms();
  showVerdict();
}

const loadProgram = () => order("load", { program: programText() });

on("design", () => {
  program.keys = { version: 1, engines: [newEngine([])] };
  showForms();
  programChanged();
});
on("program", ({ text }) => {
  const [keys, hadEdits] = [JSON.parse(text), program.loaded !== null && !isLoaded()];
  program.loaded = keys && JSON.stringify(keys);
  if (keys && !isLoaded() && !hadEdits) {
    program.keys = keys;
    showForms();
    programChanged();
  }
  showLoaded();
});
on("control", checkProgram);
on("tab", showVerdict);

$("load-program").onclick = loadProgram;
$("program-text").oninput = latestOnly(() => takeText($("program-text").value));
onFile($("open-program"), $("program-file"), async (name, text) => {
  [program.name, $("program-text").value] = [name, text];
  await takeText(text);
  $("whole").open ||= !keysOf(text);
});
$("save-program").onclick = () => {
  const href = URL.createObjectURL(new Blob([programText()], { type: "application/json" }));
  make("a", { href, download: program.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60e3);
};
addEventListener("resize", () => program.keys && showVerdict());
