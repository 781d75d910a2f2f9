
// Impedances, the calibration, test vectors and the link.

/** An electrode is tinted if it is this many times the middle one, or as far below. */
const ODD_RATIO = 4;

/** For each electrode: what was measured, or why it was not. */
const impedances = [];
let calibration = null;

function ohms(size) {
  const [scale, prefix] = size >= 999.5e3 ? [1e6, "M"] : size >= 999.5 ? [1e3, "k"] : [1, ""];
  return `${figure(size / scale)} ${prefix}Ω`;
}

function showImpedances() {
  const sizes = impedances.flatMap((found) => found.ohms ?? []).sort((a, b) => a - b);
  const tile = (channel) => {
    const found = impedances[channel];
    const texts = !found ? ["–", "\u00a0"] : found.error ? ["Failed", "\u00a0"] : [ohms(found.ohms), `${figure(Math.round(found.degrees))}°`];
    const lines = [make("span", {}, channel), make("b", {}, texts[0]), make("span", {}, texts[1])];
    const element = button(lines, () => measureImpedances([channel]), { title: found?.error ?? "" });
    const isOdd = Math.abs(Math.log(found?.ohms / sizes[sizes.length >> 1])) > Math.log(ODD_RATIO);
    if (found) element.style.setProperty("--tint", colour(found.error ? "clipped" : isOdd ? "held" : "truth"));
    return element;
  };
  $("impedances").replaceChildren(...range(device.design.channels).map(tile));
}

async function measureImpedances(channels) {
  $("measure").disabled = true;
  for (const channel of channels) {
    try {
      impedances[channel] = await ask("impedance", { channel });
      setText($("test-hz"), `At ${figure(impedances[channel].hertz, 4)} Hz`);
    } catch (error) {
      toast("bad", error.message);
      // What is not about this channel would be said of every other too.
      if (!error.message.startsWith(`channel ${channel} `)) break;
      impedances[channel] = { error: error.message };
    }
    showImpedances();
  }
  $("measure").disabled = false;
}

/** Has a button give an order, and say below it what came of that. */
function check(buttonId, resultId, work) {
  $(buttonId).onclick = async () => {
    $(buttonId).disabled = true;
    $(resultId).replaceChildren(message("", "working"));
    const said = await work().then((text) => message("good", text), (error) => message("bad", error.message));
    $(resultId).replaceChildren(said);
    $(buttonId).disabled = false;
  };
}

check("load-calibration", "calibration-result", async () => {
  await ask("calibrate", calibration);
  return `loaded ${calibration.name}`;
});
check("compare-calibration", "calibration-result", async () => {
  await ask("compare", calibration).catch((error) => Promise.reject(new Error(`no match: ${error.message}`)));
  return `the device holds ${calibration.name}, word for word`;
});
check("vectors", "vectors-result", async () => {
  const { stages, fed, compared } = await ask("vectors");
  const caveat = device.design.kind === "fixed" ? ". This device is itself those models; a board or --engine rtl is a real test" : "";
  return `${fed} samples went through ${stages.map(words).join(", ") || "no stage"}, and all ${compared} that came out equal the models'${caveat}`;
});
check("loopback", "loopback-result", async () => {
  const { words: count, repeats } = await ask("loopback");
  return `${count} words came back, and ${plural(repeats, "packet")} had to be sent again`;
});

onFile($("open-calibration"), $("calibration-file"), (name, text) => {
  calibration = { name, text };
  $("load-calibration").disabled = $("compare-calibration").disabled = false;
  $("calibration-result").replaceChildren(make("p", {}, name));
});
$("measure").onclick = () => measureImpedances(range(device.design.channels));

on("design", ({ stages, kind }) => {
  $("calibration").hidden = !stages.includes("nlc");
  $("loopback").hidden = kind === "fixed";
  showImpedances();
});
on("status", ({ repeats, lost, delivered }) => {
  if ($("Checks").hidden) return;
  const counts = [
    ["Packets damaged or late, and sent again", repeats],
    ["Samples overwritten in the device", lost.samples],
    ["Frames never sampled", lost.frames],
    ["Events overwritten in the device", lost.events],
    ["Samples that this page was too slow for", store.skipped],
    ["Pulses delivered by each engine", delivered?.join(", ") ?? "not counted"],
  ];
  refill($("counts"), counts, () => counts.map((cells) => row("td", cells)));
});
