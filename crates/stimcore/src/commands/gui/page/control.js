
// The header: what the stimulator is doing, its faults, and arm, start and stop.

const KIND_NAMES = { board: "On a board", rtl: "Simulated RTL", fixed: "Simulated by the fixed-point models, in tissue" };

/** Why stimcore ended, if it said. */
let ending = null;
let hadControl = false;

function stateOf({ armed, running, stopping, faults }) {
  if (stopping && armed) return ["stimulating", "Stopping"];
  const counted = `engine${running.length > 1 ? "s" : ""} ${running.join(", ")}`;
  if (armed && running.length) return ["stimulating", `${JSON.parse(program.loaded)?.loop ? "Loop running" : "Stimulating"}: ${counted}`];
  if (armed) return ["armed", "Armed"];
  return faults.some((fault) => fault.bars) ? ["fault", "Fault"] : ["", "Disarmed"];
}

function banners({ faults, halted, in_control: inControl }) {
  const take = () => obeyed(request((id) => ({ control: id })));
  const clear = inControl && button("Clear faults", () => order("clear_faults"), { id: "clear-faults" });
  const retry = inControl && button("Try again", () => order("view"));
  return [
    !inControl && message("", "this page only watches, and can stop", button("Take control", take, { id: "take-control" })),
    faults.length > 0 && message(faults.some((fault) => fault.bars) ? "bad" : "", faults.map((fault) => fault.text).join(" "), clear),
    halted && message("bad", `no samples are coming: ${halted}`, retry),
  ];
}

function showControl() {
  const { status } = device;
  if (!status || !device.isConnected) return;
  const [kind, text] = stateOf(status);
  $("state").className = kind;
  setText($("state"), text);
  document.querySelector("header").className = kind;
  document.title = `${kind === "stimulating" ? "● " : ""}${device.design.name} – stimcore`;
  const isIdle = status.running.length === 0 && !status.stopping;
  // Engines that were set through their registers have no program, and start as they are.
  const isReady = isLoaded() || (program.loaded === null && status.is_loaded);
  const obstacle = !status.armed ? "Arm first" : !isReady ? "Load the program first" : status.training ? "The canceller is training" : "";
  $("arm").disabled = status.armed || kind === "fault";
  Object.assign($("start"), { disabled: !isIdle || !!obstacle, title: obstacle });
  // A second stop does not wait for a ramp, but a double click is not one.
  showControl.stoppingSince = status.stopping ? (showControl.stoppingSince ?? performance.now()) : undefined;
  setText($("stop"), performance.now() - showControl.stoppingSince > 600 ? "Cut now" : "Stop");
  refill($("banners"), [status.faults, status.halted, status.in_control], () => banners(status));
  if (status.in_control !== hadControl) {
    hadControl = status.in_control;
    enable(hadControl);
    emit("control");
  }
}

function enable(isEnabled) {
  for (const element of document.querySelectorAll(".controlled")) element.inert = !isEnabled;
}

function showTab(name) {
  for (const tab of $("tabs").children) {
    tab.ariaSelected = tab.textContent === name;
    $(tab.textContent).hidden = tab.textContent !== name;
  }
  emit("tab");
}

const stop = () => order($("stop").textContent === "Stop" ? "stop" : "cut");

on("design", ({ name, kind, channels, rate_hz: rate, engines, stages, chip }) => {
  setText($("design"), name);
  setText($("summary"), `${KIND_NAMES[kind]} · ${plural(channels, "channel")} at ${figure(rate, 5)} S/s · ${plural(engines, "engine")}`);
  const tabs = ["Stimulation", stages.includes("detector") && "Detector", chip && "Impedance", "Registers", "Checks"].filter(Boolean);
  $("tabs").replaceChildren(...tabs.map((tab) => button(tab, () => showTab(tab), { role: "tab", name: tab })));
  showTab(tabs[0]);
});
on("status", showControl);
on("edited", showControl);
on("notice", ({ text, is_good: isGood }) => toast(isGood ? "good" : "bad", text));
on("ended", (why) => (ending = why ?? "it was told to"));
on("closed", () => {
  const what = ending ? `stimcore has ended: ${ending}` : "the connection to stimcore was lost. If this page was in control, stimulation stops";
  $("banners").replaceChildren(message("bad", what, !ending && button("Reconnect", () => location.reload())));
  Object.assign($("state"), { className: "fault", textContent: "Not connected" });
  document.querySelector("header").className = "";
  document.title = "Not connected – stimcore";
  enable(false);
});

$("arm").onclick = () => order("arm");
$("start").onclick = () => order("start");
$("stop").onclick = stop;
addEventListener("keydown", ({ key, repeat }) => key === "Escape" && !repeat && stop(), true);
for (const panel of document.querySelectorAll(".panel")) panel.hidden = true;
enable(false);
