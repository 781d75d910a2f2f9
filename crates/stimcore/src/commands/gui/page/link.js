
// The socket. The other files listen for what it brings, and give orders through it.

/** The latest of each. */
const device = { design: null, stream: null, status: null, isConnected: false };
const listeners = new Map();
const replies = new Map();
let lastId = 0;

function on(kind, listener) {
  listeners.set(kind, [...(listeners.get(kind) ?? []), listener]);
}

function emit(kind, value) {
  for (const listener of listeners.get(kind) ?? []) listener(value);
}

const socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
socket.binaryType = "arraybuffer";
socket.onopen = () => (device.isConnected = true);
socket.onclose = () => {
  device.isConnected = false;
  for (const id of replies.keys()) emit("reply", { id, error: "the connection was lost" });
  emit("closed");
};
socket.onmessage = ({ data }) => {
  if (typeof data !== "string") return emit("samples", data);
  const [[kind, value]] = Object.entries(JSON.parse(data));
  if (kind in device) device[kind] = value;
  emit(kind, value);
  // Last, so that a page which is frozen or broken lets stimulation end.
  if (kind === "status") socket.send('"alive"');
};
addEventListener("pagehide", () => socket.close());

on("reply", ({ id, value, error }) => {
  const [resolve, reject] = replies.get(id);
  replies.delete(id);
  if (error === undefined) resolve(value);
  else reject(new Error(error));
});

function request(wrap) {
  if (!device.isConnected) return Promise.reject(new Error("the connection was lost"));
  socket.send(JSON.stringify(wrap(++lastId)));
  return new Promise((...pair) => replies.set(lastId, pair));
}

/** Resolves to the order's value, or rejects with the device's words. */
const ask = (name, keys = {}) => request((id) => ({ order: [id, { do: name, ...keys }] }));

/** Shows a refusal, and resolves to whether it was obeyed. */
const obeyed = (promise) => promise.then(() => true, (error) => (toast("bad", error.message), false));
const order = (name, keys) => obeyed(ask(name, keys));

/** Wraps `work` so that one call at most is under way, and the last is never dropped. */
function latestOnly(work) {
  let [isBusy, isWanted] = [false, false];
  return async () => {
    isWanted = true;
    if (isBusy) return;
    for (isBusy = true; isWanted; ) {
      isWanted = false;
      await obeyed(work());
    }
    isBusy = false;
  };
}
