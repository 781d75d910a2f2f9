
// Registers by name. Those that are unfolded are read again and again.

const REREAD_MS = 500;

/** The unfolded registers' elements, each with a function that reads it. */
const watched = new Map();

function registerForm(register) {
  const index = make("input", { type: "number", min: 0, max: register.count - 1, value: 0 });
  const name = () => (register.count > 1 ? `${register.name}[${index.value || 0}]` : register.name);
  const control = (field) => {
    const options = field.choices.map((choice) => make("option", {}, choice));
    const input = options.length && register.writable ? make("select", {}, options) : make("input", { spellcheck: false });
    Object.assign(input, { name: field.name, disabled: !register.writable });
    const write = async () => {
      await order("write", { name: `${name()}.${field.name}`, value: input.value.trim() });
      input.blur();
      read();
    };
    // A write needs Enter, so that leaving a field never makes one.
    if (input.tagName === "SELECT") input.onchange = write;
    else input.onkeydown = ({ key }) => key === "Enter" && write();
    return input;
  };
  const controls = register.fields.map(control);
  const read = latestOnly(async () => {
    if (!register.readable || !index.validity.valid) return;
    const [element] = await ask("read", { name: name() }).catch((error) => {
      watched.delete(register.name);
      throw error;
    });
    element.fields.forEach(([, value], n) => controls[n] !== document.activeElement && (controls[n].value = value));
  });
  index.oninput = read;
  watched.set(register.name, read);
  read();
  const how = register.writable ? ` Enter writes.${register.effect ? ` ${sentence(register.effect)}` : ""}` : "";
  const labels = register.fields.map(({ name, doc }, n) => make("label", { title: doc }, name, controls[n]));
  return [
    make("p", {}, register.doc.replaceAll("`", "") + how),
    fields(register.count > 1 && make("label", {}, `Element, 0 to ${register.count - 1}`, index), ...labels),
  ];
}

on("design", ({ registers }) => {
  const entry = (register) => {
    const summary = make("summary", {}, register.name + (register.count > 1 ? `[${register.count}]` : ""));
    const details = make("details", {}, summary);
    details.ontoggle = () => {
      watched.delete(register.name);
      details.replaceChildren(summary, ...(details.open ? registerForm(register) : []));
    };
    return details;
  };
  $("register-list").replaceChildren(...registers.map(entry));
});

$("register-filter").oninput = () => {
  const wanted = $("register-filter").value.toLowerCase().split(/\s+/);
  device.design.registers.forEach(({ name, doc, fields }, n) => {
    const text = [name, doc, ...fields.map((field) => field.name)].join(" ").toLowerCase();
    $("register-list").children[n].hidden = !wanted.every((word) => text.includes(word));
  });
};

setInterval(() => {
  if (device.isConnected && device.status?.in_control && !$("Registers").hidden) watched.forEach((read) => read());
}, REREAD_MS);
