// Ties the page together: which item is shown, how it is processed, and the command that does the same.
"use strict";

const { items, grid } = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const amount = (id) => Number(byId(id).value) || 0;
const chart = new Chart(byId("chart"), byId("readout"));
const gridView = grid && new GridView(grid, choose);
const COLOURS = { data: "#1a1a1a", overlay: "#0072b2", difference: "#d55e00" };

// Only a FID with the same sampling can be subtracted.
function matches(fid, other) {
  const near = (a, b, tolerance) => Math.abs(a - b) <= tolerance * Math.abs(a);
  return other?.points === fid.points && other.carrier === fid.carrier
    && near(other.dwell, fid.dwell, 1e-6) && near(other.mhz, fid.mhz, 1e-3);
}

function fillMenu(id, entries) {
  const kept = byId(id).value;
  byId(id).replaceChildren(new Option("none", ""), ...entries.map(([value, text]) => new Option(text, value)));
  if (entries.some(([value]) => String(value) === kept)) byId(id).value = kept;
}

function choose(number) {
  const { fid, fit } = items[number];
  byId("item").value = number;
  gridView?.choose(number);
  fillMenu("component", (fit?.components ?? []).map(({ name }) => [name, name]));
  byId("component").parentElement.hidden = !fit?.components.length;
  if (fid) {
    const others = items.map((item, n) => [n, item.label]);
    fillMenu("overlay", others.filter(([n]) => n !== number && matches(fid, items[n].fid)));
  }
  draw();
}

// The main FID is shifted and phased, the overlay is taken from it, and then all are broadened.
function processed(fid, other) {
  const broadened = (signal) => Signal.broadened(signal, fid, amount("lorentz"), amount("gauss"));
  const shifted = Signal.shifted(Signal.samplesOf(fid), fid, amount("shift"));
  const data = broadened(Signal.phased(shifted, fid, amount("zero"), amount("first"), amount("pivot")));
  if (!other) return { data };
  const overlay = broadened(Signal.scaled(Signal.samplesOf(other), (amount("scale") * fid.factor) / other.factor));
  return { data, overlay, difference: Signal.difference(data, overlay) };
}

function command(fid, other) {
  const flag = (name, id) => (amount(id) ? ` --${name} ${amount(id)}` : "");
  const step = (name, flags) => (flags ? ` ${name}${flags}` : "");
  const first = amount("first") ? `${flag("first", "first")} --pivot ${amount("pivot")}` : "";
  const steps = step("shift", flag("ppm", "shift"))
    + step("phase", flag("zero", "zero") + first)
    + step("subtract", other && ` ${other.path ?? `<(${other.read})`} --scale ${amount("scale")}`)
    + step("apodize", flag("lorentz", "lorentz") + flag("gauss", "gauss"));
  return `${fid.read}${steps || " phase --zero 0"} > processed.dat`;
}

function drawData({ fid, label }, inTime) {
  const overlaid = items[byId("overlay").value];
  const names = { data: label, overlay: overlaid?.label, difference: "difference" };
  const lines = Object.entries(processed(fid, overlaid?.fid)).map(([role, signal]) => ({
    ...(inTime ? Signal.fidLine : Signal.spectrumLine)(signal, fid, byId("part").value),
    name: names[role],
    colour: COLOURS[role],
    above: role === "difference",
  }));
  if (inTime) chart.show(lines, fid.times ?? [0, 1000 * (fid.points - 1) * fid.dwell], "ms");
  else chart.show(lines, fid.band, "ppm");
  const piped = fid.isFile ? "" : ", with the same data piped in";
  byId("command-title").textContent = `This command gives the ${overlaid ? "difference" : "signal"} shown${piped}:`;
  byId("command").textContent = command(fid, overlaid?.fid);
}

function drawFit({ fit }) {
  const x = fit.ppm && Signal.unpack(fit.ppm);
  const component = fit.components.filter(({ name }) => name === byId("component").value);
  chart.show([...fit.curves, ...component].map((curve) => ({ ...curve, x, y: Signal.unpack(curve.y) })), fit.band, "ppm");
  byId("quality").textContent = fit.quality;
  byId("table").replaceChildren(...fit.table.map((cells, row) => {
    const line = document.createElement("tr");
    line.append(...cells.map((textContent, column) =>
      Object.assign(document.createElement(row ? "td" : "th"), { textContent, className: column ? "number" : "" })));
    return line;
  }));
}

function draw() {
  const item = items[byId("item").value];
  const showsFit = byId("view").value === "fit" || !item.fid;
  for (const element of document.querySelectorAll(".of-fit")) element.hidden = !showsFit;
  for (const element of document.querySelectorAll(".of-data")) element.hidden = showsFit;
  byId("remarks").textContent = item.fit?.remarks ?? "";
  if (showsFit) drawFit(item);
  else drawData(item, byId("view").value === "fid");
}

for (const slider of document.querySelectorAll("[data-for]")) {
  const box = byId(slider.dataset.for);
  slider.addEventListener("input", () => { box.value = slider.value; draw(); });
  box.addEventListener("input", () => { slider.value = box.value; draw(); });
}
for (const id of ["view", "part", "component", "overlay"]) byId(id)?.addEventListener("input", draw);
byId("item").addEventListener("input", () => choose(Number(byId("item").value)));
byId("reset")?.addEventListener("click", () => {
  for (const input of document.querySelectorAll("#signal input")) input.value = input.defaultValue;
  byId("overlay").value = "";
  draw();
});

choose(grid ? gridView.middleItem : 0);
if (!grid && items.length === 2 && byId("overlay")?.options.length > 1) {
  byId("overlay").value = 1;
  draw();
}
