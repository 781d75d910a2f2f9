
// The form of one engine. It edits the program's own keys, so those that it lacks are kept.

const SHAPES = ["rectangular", "sine", "exponential", "sawtooth", "triangle", ["custom", "drawn"]];
const STARTS = [["command", "Start"], ["edge", "an edge"], ["level", "a level"], ["gate", "a gate"]];
/** The parts of the form that have been unfolded. */
const unfolded = new Set();

const numberOf = (engine, place) => engine.engine ?? place;

/** A small, balanced pulse at 130 Hz that this design can deliver, on electrodes that are free. */
function newEngine(others) {
  const { tick_us: tick, code_ua: code, electrodes, chip, engines } = device.design;
  const amplitude = tidy(Math.min(MOST_CODE, Math.ceil((chip === "rhs2116" ? 50 : 1000) / code)) * code);
  const duration = tidy(Math.max(1, Math.round(100 / tick)) * tick);
  const phases = [{ amplitude_ua: amplitude, duration_us: duration }, { amplitude_ua: "balance", duration_us: duration }];
  // The chip's amplifiers need this long to settle.
  const settling = chip === "rhs2116" && { tail_us: tidy(Math.ceil(1000 / tick) * tick) };
  const engine = range(engines).find((number) => !others.map(numberOf).includes(number));
  const free = range(electrodes).filter((n) => !others.some((other) => other.electrodes?.includes(n)));
  return { engine, ...(electrodes > 0 && { electrodes: free.slice(0, 2) }), rate_hz: 130, phases, ...settling };
}

function fold(title, ...children) {
  const details = make("details", { open: unfolded.has(title) }, make("summary", {}, title), children);
  details.ontoggle = () => unfolded[details.open ? "add" : "delete"](title);
  return details;
}

/** `edits.changed` follows any change, and `edits.reshaped` one that needs another form. */
function phaseForm(engine, place, { changed, reshaped }) {
  const phase = engine.phases[place];
  const isLast = place === engine.phases.length - 1;
  const usual = engine.phases.map((other) => other.amplitude_ua).find((ua) => typeof ua === "number") ?? 10 * device.design.code_ua;
  const canvas = phase.shape === "custom" && Array.isArray(phase.samples_ua) && sketch(phase, changed);
  const form = new Form(phase, (key) => {
    if (key === "duration_us" && canvas) {
      resample(phase);
      canvas.refresh();
    }
    if (key !== "shape") return changed();
    const peak = phase.samples_ua ? Math.max(...phase.samples_ua) : typeof phase.amplitude_ua === "number" ? phase.amplitude_ua : usual;
    const isDrawn = phase.shape === "custom";
    assign(phase, "samples_ua", isDrawn ? [peak] : undefined);
    assign(phase, "amplitude_ua", isDrawn ? undefined : (phase.amplitude_ua ?? peak));
    if (phase.shape !== "exponential") delete phase.time_constant_us;
    if (isDrawn) resample(phase);
    reshaped();
  });
  const balances = phase.amplitude_ua === "balance";
  const balance = (isOn) => {
    phase.amplitude_ua = isOn ? "balance" : usual;
    reshaped();
  };
  const remove = () => {
    engine.phases.pop();
    reshaped();
  };
  const isAnodic = (engine.first === "anodic") === (place % 2 === 0);
  return [
    make("h3", {}, `Phase ${place + 1}`, make("small", {}, isAnodic ? "anodic" : "cathodic"),
      isLast && !canvas && tick("Balance the charge", balances, balance),
      place === 2 && button("Remove", remove)),
    fields(
      form.choice("shape", "Shape", SHAPES),
      form.number("amplitude_ua", "Amplitude, µA", balances ? "balance" : canvas ? "drawn" : "", { disabled: balances || !!canvas }),
      form.number("duration_us", "Duration, µs"),
      form.number("gap_us", "Gap after, µs", 0),
      phase.shape === "exponential" && form.number("time_constant_us", "Decay, µs", "a third"),
      ["exponential", "sawtooth"].includes(phase.shape) && form.flag("reversed", "Backwards"),
    ),
    canvas,
  ];
}

/** A click picks side A, and the next side B. */
function electrodeGrid(engine, others, { reshaped }) {
  const own = engine.electrodes ?? [];
  const pick = (electrode) => {
    engine.electrodes = own.length === 1 && own[0] !== electrode ? [own[0], electrode] : [electrode];
    reshaped();
  };
  const cell = (electrode) => {
    const side = "AB"[own.indexOf(electrode)];
    const disabled = others.some((other) => other.electrodes?.includes(electrode));
    const title = `Electrode ${electrode}${side ? `, side ${side}` : disabled ? ", which another engine has" : ""}`;
    return button(electrode, () => pick(electrode), { className: side?.toLowerCase() ?? "", disabled, title, ariaLabel: title });
  };
  const alone = device.design.chip === "rhs2116" ? "alone, against ground; click another for B" : "is A; now click B";
  const hint = own.length === 2 ? `${own[0]} is A and ${own[1]} is B; click to choose again` : own.length ? `${own[0]} ${alone}` : "click A, then B";
  return [
    make("h3", {}, "Electrodes", make("small", {}, hint)),
    make("div", { className: "grid wide" }, range(device.design.electrodes).map(cell)),
  ];
}

function engineForm(engine, others, edits) {
  const form = new Form(engine, (key) => (key === "first" || key === "start" ? edits.reshaped() : edits.changed()));
  const limits = new Form(engine.limits ?? {}, () => form.set("limits", Object.keys(limits.keys).length ? limits.keys : undefined));
  const addPhase = () => {
    const last = engine.phases.at(-1);
    if (last.amplitude_ua === "balance") last.amplitude_ua = tidy(2 * engine.phases[0].amplitude_ua) || device.design.code_ua;
    engine.phases.push({ amplitude_ua: "balance", duration_us: engine.phases[0].duration_us });
    edits.reshaped();
  };
  return [
    device.design.electrodes > 0 && electrodeGrid(engine, others, edits),
    engine.phases.map((_, place) => phaseForm(engine, place, edits)),
    make("h3", {}, "Train", make("small"),
      engine.phases.length < 3 && button("Add a phase", addPhase),
      others.length > 0 && button("Remove engine", edits.remove)),
    fields(
      form.number("rate_hz", "Rate, Hz"),
      form.number("pulses", "Pulses", "endless"),
      form.number("burst_rate_hz", "Burst rate, Hz", "none"),
      form.number("bursts", "Bursts"),
      form.choice("first", "First phase", ["cathodic", "anodic"]),
      form.choice("start", "Begins on", STARTS),
      form.number("ramp_ms", "Ramp, ms", 0),
      form.number("electrode_area_mm2", "Area, mm²"),
    ),
    fold("Timing and limits", fields(
      form.number("lead_us", "Lead, µs", 20),
      form.number("recovery_us", "Short, µs", 100),
      form.number("tail_us", "Tail, µs", "as lead"),
      form.number("delay_us", "Delay, µs", 0),
      limits.number("amplitude_ua", "Most µA", "its own"),
      limits.number("phase_charge_nc", "Most nC", "its own"),
      limits.number("net_charge_nc", "Most net nC", 0),
      form.number("refractory_us", "Refractory, µs"),
      form.flag("lock_to_samples", "Lock to the samples"),
      engine.start && form.choice("trigger_polarity", "Trigger", ["high", "low"]),
    )),
  ].flat(3).filter(Boolean);
}
