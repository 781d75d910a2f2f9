
// Elements and forms. Text only ever becomes a text node.

const $ = (id) => document.getElementById(id);
const range = (count) => Array.from({ length: count }, (_, n) => n);
const figure = (value, digits = 3) => shortNumber(Number(value.toPrecision(digits)));
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");
const words = (name) => name.replaceAll("_", " ");

/** An element with these properties and children. A child that is false is left out. */
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Rebuilds an element only when `key` changes, so that a click under way is not lost. */
function refill(element, key, children) {
  const text = JSON.stringify(key);
  if (element.dataset.key === text) return;
  element.dataset.key = text;
  element.replaceChildren(...children().filter(Boolean));
}

/** `kind` is good, bad or nothing. */
const message = (kind, text, ...more) => make("div", { className: `message ${kind}` }, make("span", {}, sentence(text)), more);
const button = (text, onclick, more = {}) => make("button", { type: "button", onclick, ...more }, text);
const row = (tag, cells) => make("tr", {}, cells.map((cell) => make(tag, {}, cell)));

/** Good news goes by itself. */
function toast(kind, text) {
  const note = message(kind, text, button("×", () => note.remove(), { ariaLabel: "Dismiss" }));
  for (const old of $("toasts").children) if (old.textContent === note.textContent) old.remove();
  $("toasts").append(note);
  if ($("toasts").children.length > 4) $("toasts").firstChild.remove();
  if (kind !== "bad") setTimeout(() => note.remove(), 8000);
}

/** Sets a key of `keys`, or removes it so that its default holds. */
function assign(keys, key, value) {
  if (value === undefined) delete keys[key];
  else keys[key] = value;
}

/** Fields that edit the keys of an object, and then call `changed`. */
class Form {
  constructor(keys, changed) {
    Object.assign(this, { keys, changed });
  }

  set(key, value) {
    assign(this.keys, key, value);
    this.changed(key);
  }

  /** `usual` shows while it is empty. What is no number is passed on, to be refused by name. */
  number(key, label, usual = "", more = {}) {
    const value = typeof this.keys[key] === "number" ? this.keys[key] : "";
    const input = make("input", { type: "number", step: "any", name: key, value, placeholder: usual, ...more });
    input.oninput = () => this.set(key, input.validity.badInput ? "?" : input.value === "" ? undefined : Number(input.value));
    return make("label", {}, label, input);
  }

  /** The first of `choices` is the default. Each is a value, or a value and its text. */
  choice(key, label, choices, keepsFirst = false) {
    const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, words(choice)]));
    const select = make("select", { name: key }, pairs.map(([value, text]) => make("option", { value }, text)));
    select.value = this.keys[key] ?? pairs[0][0];
    select.onchange = () => this.set(key, select.selectedIndex > 0 || keepsFirst ? select.value : undefined);
    return make("label", {}, label, select);
  }

  flag(key, label) {
    return tick(label, this.keys[key] === true, (on) => this.set(key, on || undefined));
  }
}

function tick(label, checked, changed) {
  const input = make("input", { type: "checkbox", checked, onchange: () => changed(input.checked) });
  return make("label", { className: "check" }, input, label);
}

const fields = (...children) => make("div", { className: "fields" }, children);

/** Has `opener` ask for a file, and gives `opened` its name and text. */
function onFile(opener, input, opened) {
  opener.onclick = () => input.click();
  input.onchange = async () => {
    const [file] = input.files;
    if (file?.size > 1 << 20) toast("bad", `the file ${file.name} is over 1 MiB`);
    else if (file) opened(file.name, await file.text());
    input.value = "";
  };
}

/** Calls `moved` with the place of a pointer that is down on `element`, and `ended` as it lifts. */
function onDrag(element, moved, ended = () => {}) {
  const move = (event) => {
    const { left, top } = element.getBoundingClientRect();
    moved(event.clientX - left, event.clientY - top, event.type === "pointerdown");
  };
  element.onpointerdown = (event) => {
    element.setPointerCapture(event.pointerId);
    element.onpointermove = move;
    move(event);
  };
  element.onlostpointercapture = () => {
    element.onpointermove = null;
    ended();
  };
}
