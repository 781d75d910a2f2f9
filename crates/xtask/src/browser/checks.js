// Uses a report as a reader would, and leaves a verdict on the root element.

const failures = [];
addEventListener("error", ({ message }) => failures.push(message));
addEventListener("securitypolicyviolation", ({ blockedURI }) => failures.push(`asked for ${blockedURI}`));

function useReport() {
  const element = (id) => document.getElementById(id);
  const expect = (holds, what) => holds || failures.push(`expected that ${what}`);
  const picture = () => element("after").toDataURL();
  const span = () => {
    const [from, to] = element("range").textContent.match(/[\d.]+/g).map(Number);
    return to - from;
  };

  /** The number of pixels in a signal's colour, below the legend. Axes have other colours. */
  function ink(id, name) {
    const hex = getComputedStyle(element(id)).getPropertyValue(`--${name}`);
    const wanted = hex.match(/\w\w/g).map((pair) => parseInt(pair, 16));
    const { width, height } = element(id);
    const { data } = element(id).getContext("2d").getImageData(70, 22, width - 70, height - 46);
    const matches = (n) => data[n + 3] > 0 && wanted.every((part, c) => Math.abs(data[n + c] - part) < 8);
    return data.filter((_, n) => n % 4 === 0 && matches(n)).length;
  }

  function point(type, share, more) {
    const { left, width } = element("after").getBoundingClientRect();
    const Kind = type === "wheel" ? WheelEvent : PointerEvent;
    element("after").dispatchEvent(new Kind(type, { bubbles: true, clientX: left + share * width, ...more }));
  }

  for (const signal of ["before", "after"]) {
    for (const id of [signal, "spectrum", ...(expected.cancels ? ["convergence", `pulses-${signal}`] : [])]) {
      expect(ink(id, signal) > 200, `#${id} draws the signal ${signal} cleaning`);
    }
  }
  expect(Boolean(element("convergence")) === expected.cancels, "only a canceller's report has its plots");
  expect(Boolean(element("removed")) === expected.cancels, "only a canceller removes anything");
  expect(!expected.cancels || ink("removed", "removed") > 200, "what was removed is drawn");
  expect(element("channel").options[0].text === expected.channel, "the channel's name stays text");
  expect(document.images.length === 0, "no name becomes markup");

  const [whole, overview] = [span(), picture()];
  point("pointerdown", 0.5);
  point("pointerup", 0.6);
  expect(Math.abs(span() / whole - 0.11) < 0.02, "a drag zooms to what it covers");
  expect(picture() !== overview && ink("after", "after") > 200, "a zoom redraws");
  const dragged = span();
  point("wheel", 0.5, { ctrlKey: true, deltaY: -100 });
  expect(span() < dragged, "the wheel zooms in");
  element("zoom-all").click();
  expect(span() === whole && picture() === overview, "All restores the overview");

  const excerpts = [...element("excerpts").children];
  expect(excerpts.length > 0 === expected.excerpts, "only a long recording is cut to excerpts");
  excerpts.at(-1)?.click();
  for (let n = 0; n < 4; n++) element("zoom-in").click();
  expect(span() < 0.05 && !element("detail").textContent, "zooming reaches single samples");
  expect(ink("after", "after") > 200, "single samples are drawn");
}

addEventListener("load", () => {
  try {
    useReport();
  } catch (error) {
    failures.push(String(error));
  }
  document.documentElement.dataset.verdict = failures.join("; ") || "passed";
});
