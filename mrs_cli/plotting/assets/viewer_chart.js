// Lines on one axis, in SVG. Drag across them to zoom; a double click shows the first range again.
"use strict";

function svgElement(name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return element;
}

// Where a mouse event lies, in the units of an SVG's viewBox.
function svgPoint(svg, event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
}

class Chart {
  static WIDTH = 800;
  static HEIGHT = 440;
  static MARGIN = 16;
  static FLOOR = 398;

  constructor(svg, readout) {
    Object.assign(this, { svg, readout, lines: [], zoom: null, dragFrom: null });
    svg.setAttribute("viewBox", `0 0 ${Chart.WIDTH} ${Chart.HEIGHT}`);
    this.selection = svgElement("rect", { class: "selection", y: 0, height: Chart.FLOOR, width: 0 });
    svg.addEventListener("pointerdown", (event) => {
      this.dragFrom = svgPoint(svg, event).x;
      svg.setPointerCapture(event.pointerId);
    });
    svg.addEventListener("pointermove", (event) => this.follow(svgPoint(svg, event).x));
    svg.addEventListener("pointerup", (event) => this.release(svgPoint(svg, event).x));
    svg.addEventListener("dblclick", () => this.zoomTo(null));
  }

  // A line is {name, colour, x, y}. One with `above` is raised clear of the others, on the same scale.
  show(lines, range, unit) {
    if (unit !== this.unit) this.zoom = null;
    Object.assign(this, { lines, range, unit });
    this.draw();
  }

  zoomTo(range) {
    this.zoom = range;
    this.draw();
  }

  get ends() {
    const [low, high] = [...(this.zoom ?? this.range)].sort((a, b) => a - b);
    return this.unit === "ppm" ? [high, low] : [low, high];
  }

  toPixel(value) {
    const [left, right] = this.ends;
    return Chart.MARGIN + ((value - left) / (right - left)) * (Chart.WIDTH - 2 * Chart.MARGIN);
  }

  toValue(pixel) {
    const [left, right] = this.ends;
    return left + ((pixel - Chart.MARGIN) / (Chart.WIDTH - 2 * Chart.MARGIN)) * (right - left);
  }

  follow(pixel) {
    if (!this.lines.length) return;
    this.readout.textContent = `${this.toValue(pixel).toFixed(this.unit === "ppm" ? 3 : 1)} ${this.unit}`;
    if (this.dragFrom === null) return;
    this.selection.setAttribute("x", Math.min(pixel, this.dragFrom));
    this.selection.setAttribute("width", Math.abs(pixel - this.dragFrom));
  }

  release(pixel) {
    const from = this.dragFrom;
    this.dragFrom = null;
    this.selection.setAttribute("width", 0);
    if (from !== null && this.lines.length && Math.abs(pixel - from) > 6) {
      this.zoomTo([this.toValue(from), this.toValue(pixel)]);
    }
  }

  draw() {
    if (!this.lines.length) return this.svg.replaceChildren();
    const [low, high] = [...this.ends].sort((a, b) => a - b);
    const visible = this.lines.map((line) => {
      const points = [...line.x.keys()].filter((n) => line.x[n] >= low && line.x[n] <= high);
      const extreme = (pick, start) => points.reduce((found, n) => pick(found, line.y[n]), start);
      return { ...line, points, least: extreme(Math.min, Infinity), most: extreme(Math.max, -Infinity) };
    });
    const main = visible.filter((line) => !line.above);
    const bottom = Math.min(...main.map((line) => line.least));
    const ceiling = Math.max(...main.map((line) => line.most));
    const lift = (line) => (line.above ? ceiling - line.least : 0);
    const span = Math.max(...visible.map((line) => line.most + lift(line))) - bottom || 1;
    const paths = visible.map((line) => {
      const pixelY = (n) => Chart.FLOOR - 6 - ((line.y[n] + lift(line) - bottom) / span) * (Chart.FLOOR - 34);
      const points = line.points.map((n) => `${this.toPixel(line.x[n]).toFixed(2)},${pixelY(n).toFixed(2)}`);
      return svgElement("polyline", { points: points.join(" "), stroke: line.colour, "data-name": line.name });
    });
    const legend = svgElement("text", { x: 4, y: 14, class: "legend" });
    legend.append(...visible.map((line) => svgElement("tspan", { fill: line.colour, dx: 12 }, `— ${line.name}`)));
    this.svg.replaceChildren(this.selection, ...paths, legend, ...this.axis(low, high));
  }

  axis(low, high) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 10));
    const step = [1, 2, 5, 10].map((size) => size * power).find((size) => (high - low) / size <= 10);
    const parts = [];
    let outline = `M${Chart.MARGIN} ${Chart.FLOOR}H${Chart.WIDTH - Chart.MARGIN}`;
    for (let count = Math.ceil(low / step); count * step <= high && parts.length < 12; count++) {
      const x = this.toPixel(count * step);
      outline += `M${x} ${Chart.FLOOR}v5`;
      parts.push(svgElement("text", { x, y: Chart.FLOOR + 19 }, +(count * step).toPrecision(10)));
    }
    const title = this.unit === "ppm" ? "Chemical shift (ppm)" : "Time (ms)";
    parts.push(svgElement("text", { x: Chart.WIDTH / 2, y: Chart.HEIGHT - 5 }, title));
    return [svgElement("path", { d: outline, class: "axis" }), ...parts];
  }
}
