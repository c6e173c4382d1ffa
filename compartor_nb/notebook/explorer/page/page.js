// Draws the answer at the sliders' steps. Text goes in by textContent only, so it stays text.
"use strict";
const byId = id => document.getElementById(id);
const options = JSON.parse(byId("options").textContent);
const { lists, answers } = JSON.parse(byId("data").textContent);
const sliders = [...document.querySelectorAll("#sliders input")];
const MARGIN = { left: 52, right: 14, top: 8, bottom: 34 };
// A stroke's width, its dashes, and the word before its values under the pointer.
const STYLES = {
  result: [2, "", ""],
  check: [2, "8 7", "checked "],
  pinned: [1.2, "", null],
  "pinned check": [1, "6 5", null],
  reference: [2, "2 5", null],
};
const limitsOfPanels = [];

function add(parent, tag, attributes = {}, text = "") {
  const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  const element = parent.appendChild(document.createElementNS(space, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function numberText(value, digits = 4) {
  const short = Number(value.toPrecision(digits));
  const isPlain = short === 0 || (Math.abs(short) >= 1e-3 && Math.abs(short) < 1e6);
  return isPlain ? String(short) : short.toExponential().replace("+", "");
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find(step => step * power >= value * (1 - 1e-9));
}

function extent(values) {
  return values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
}

function ticks([low, high], isLog, leastUnit = 0) {
  if (isLog) return ticks([low, high].map(Math.log10), false, 1).map(power => 10 ** power);
  const unit = Math.max(roundUp((high - low) / 6), leastUnit), first = Math.ceil(low / unit - 1e-9);
  const length = Math.floor(high / unit + 1e-9) - first + 1;
  return Array.from({ length }, (_, n) => (first + n) * unit);
}

// A titled pair of axes. It gives their scales, and a layer that is clipped to them.
function frame(figure, limits, labels, isLog = false, leastUnits = [0, 0]) {
  const svg = figure.querySelector("svg"), { width, height } = svg.getBoundingClientRect();
  const { left, top } = MARGIN, w = width - left - MARGIN.right, h = height - top - MARGIN.bottom;
  const [[x0, x1], [y0, y1]] = limits, along = isLog ? v => Math.log(Math.max(v, y0 / 100)) : v => v;
  const x = value => (w * (value - x0)) / (x1 - x0);
  const y = value => (h * (along(y1) - along(value))) / (along(y1) - along(y0));
  const inside = add(svg, "svg", { x: left, y: top, width: w, height: h });
  const axes = add(svg, "g", { transform: `translate(${left},${top})` });
  let outline = `M0,0V${h}H${w}`;
  for (const tick of ticks(limits[0], false, leastUnits[0])) {
    outline += `M${x(tick)},${h}v5`;
    add(axes, "text", { x: x(tick), y: h + 17, "text-anchor": "middle" }, numberText(tick, 6));
  }
  for (const tick of ticks(limits[1], isLog, leastUnits[1])) {
    outline += `M0,${y(tick)}h-5`;
    const place = { class: "y", x: -8, y: y(tick), dy: 4, "text-anchor": "end" };
    add(axes, "text", place, numberText(tick, 6));
  }
  add(axes, "path", { d: outline, stroke: "currentColor", fill: "none" });
  add(axes, "text", { x: w / 2, y: h + 31, "text-anchor": "middle" }, labels[0]);
  const upright = { transform: `translate(-42,${h / 2})rotate(-90)`, "text-anchor": "middle" };
  add(axes, "text", upright, labels[1] ?? "");
  const values = figure.querySelector(".values");
  function onPoint(describe) {
    svg.onpointerleave = () => (values.textContent = "");
    svg.onpointermove = svg.onpointerdown = event => {
      const box = svg.getBoundingClientRect();
      const across = (event.clientX - box.left - left) / w, down = (event.clientY - box.top - top) / h;
      values.textContent = describe(x0 + across * (x1 - x0), y1 - down * (y1 - y0)).join("\n");
    };
  }
  return { x, y, h, inside, onPoint };
}

// A gap in the values is a gap in the line.
function path({ x, y }, xs, ys) {
  const point = (v, n) => `${n && ys[n - 1] !== null ? "L" : "M"}${x(xs[n]).toFixed(2)},${y(v).toFixed(2)}`;
  return ys.map((v, n) => (v === null ? "" : point(v, n))).join("");
}

function edgesOf({ mean, std }) {
  return [-1, 1].map(sign => mean.map((v, n) => (v === null ? null : v + sign * (std?.[n] ?? 0))));
}

// As in the notebook, limits stay until the curves leave them or fill under a third.
function valueLimits(traces, isLog, before) {
  const spans = traces.map(trace => {
    const [lower, upper] = edgesOf(trace), values = [...(isLog ? trace.mean : lower), ...upper];
    return extent(values.filter(v => v !== null && (v > 0 || !isLog)));
  });
  const [own, check] = ["result", "check"].map(s => spans[traces.findIndex(t => t.style === s)]);
  if (own && check && check[0] <= check[1]) {
    // A closure that runs away leaves the panel, or it would flatten the truth.
    const floor = Math.min(check[0], 0), reach = check[1] - floor;
    own.splice(0, 2, Math.max(own[0], floor - reach / 4), Math.min(own[1], check[1] + reach));
  }
  const [least, high] = extent(spans.filter(([a, b]) => a <= b).flat()), low = Math.min(least, 0);
  if (isLog) {
    if (least > high) return [1, 10];
    const top = Math.floor(Math.log10(high)) + 1;
    return [10 ** Math.max(Math.floor(Math.log10(least)), top - 12), 10 ** top];
  }
  if (!(high > low)) return [0, 1];
  if (before && before[0] <= low && high <= before[1] && before[1] < before[0] + 3 * (high - low)) {
    return before;
  }
  const unit = roundUp((high - low) / 8);
  return [unit * Math.floor((1.1 * low) / unit), unit * Math.ceil((1.1 * high) / unit)];
}

function drawTrace(axes, trace, colour) {
  const { style, times, mean, std } = trace, { x, y, inside } = axes, [lower, upper] = edgesOf(trace);
  if (style === "data") {
    mean.forEach((v, n) => {
      if (v === null) return;
      add(inside, "path", { d: `M${x(times[n])},${y(lower[n])}V${y(upper[n])}`, stroke: colour });
      add(inside, "circle", { cx: x(times[n]), cy: y(v), r: 3, fill: colour });
    });
    return;
  }
  if (std && STYLES[style][2] !== null) {
    const known = times.map((_, n) => n).filter(n => mean[n] !== null), back = [...known].reverse();
    const ring = [...known.map(n => lower[n]), ...back.map(n => upper[n])];
    add(inside, "path", { d: path(axes, [...known, ...back].map(n => times[n]), ring), fill: colour, opacity: 0.2 });
  }
  const [width, dashes] = STYLES[style];
  const stroke = { stroke: colour, "stroke-width": width, "stroke-dasharray": dashes, fill: "none" };
  add(inside, "path", { class: style, d: path(axes, times, mean), ...stroke });
}

function drawCourse(figure, answer, index) {
  const traces = answer.panels[index].map(([style, ...numbers]) => {
    const [times, mean, std] = numbers.map(n => lists[n]);
    return { style, times, mean, std };
  });
  const isCorrelation = options.panels[index][1], isLog = byId("log").checked && !isCorrelation;
  const limits = isCorrelation ? [-1, 1] : valueLimits(traces, isLog, limitsOfPanels[index]);
  if (!isLog) limitsOfPanels[index] = limits;
  const axes = frame(figure, [[0, answer.end > 0 ? answer.end : 1], limits], ["time"], isLog);
  for (const time of lists[answer.steps]) {
    add(axes.inside, "path", { d: `M${axes.x(time)},0V${axes.h}`, stroke: options.grey, "stroke-width": 0.7 });
  }
  for (const trace of [...traces].reverse()) {
    drawTrace(axes, trace, trace.style === "result" ? colourOf(index) : options.grey);
  }
  const read = traces.filter(trace => typeof STYLES[trace.style]?.[2] === "string");
  if (!read.length) return;
  const rule = add(axes.inside, "path", { stroke: options.grey });
  figure.onpointerleave = () => rule.removeAttribute("d");
  axes.onPoint(time => {
    const { times } = read[0], away = n => Math.abs(times[n] - time);
    const row = times.reduce((best, _, n) => (away(n) < away(best) ? n : best), 0);
    rule.setAttribute("d", `M${axes.x(times[row])},0V${axes.h}`);
    const lines = read.filter(({ mean }) => mean[row] !== null).map(({ style, mean, std }) => {
      const spread = typeof std?.[row] === "number" ? ` ± ${numberText(std[row], 3)}` : "";
      return STYLES[style][2] + numberText(mean[row]) + spread;
    });
    return [`t = ${numberText(times[row])}`, ...lines];
  });
}

function drawDistribution(figure, { labels, edges: numbers, heights: number, patches, pinned }, index) {
  const edges = numbers.map(n => lists[n]), heights = lists[number], highest = extent(heights)[1] || 1;
  const pins = pinned.map(pin => pin.map(n => lists[n]));
  const reach = [edges[0], ...pins.map(pin => pin[0])].flat();
  const top = 1.1 * extent([highest, ...pins.flatMap(pin => pin[1])])[1];
  const units = [0, 1].map(axis => Number(edges[axis]?.every(edge => Math.abs(edge % 1) === 0.5) ?? 0));
  const axes = frame(figure, [extent(reach), edges[1] ? extent(edges[1]) : [0, top]], labels, false, units);
  const { x, y, inside } = axes, twice = values => values.flatMap(v => [v, v]);
  const outline = (ends, values) => path(axes, twice(ends), [0, ...twice(values), 0]);
  if (edges[1]) {
    const [xs, ys] = edges;
    heights.forEach((height, n) => {
      const i = Math.floor(n / (ys.length - 1)), j = n % (ys.length - 1);
      const d = `M${x(xs[i])},${y(ys[j])}H${x(xs[i + 1])}V${y(ys[j + 1])}H${x(xs[i])}`;
      // The root of the share, so that the tails show beside the peak.
      if (height > 1e-4 * highest) add(inside, "path", { d, fill: colourOf(index), opacity: Math.sqrt(height / highest) });
    });
  } else {
    add(inside, "path", { class: "bars", d: outline(edges[0], heights), fill: colourOf(index), opacity: 0.6 });
  }
  for (const pin of pins) add(inside, "path", { d: outline(...pin), stroke: options.grey, fill: "none" });
  axes.onPoint((...point) => {
    const holds = ([ends]) => ends.every(([low, high], axis) => low <= point[axis] && point[axis] <= high);
    return lists[patches].find(holds)?.[1] ?? [];
  });
}

function colourOf(index) {
  return options.colours[index % options.colours.length];
}

function draw() {
  const answer = answers[sliders.map(slider => slider.value).join()];
  sliders.forEach((slider, n) => {
    slider.nextElementSibling.textContent = answer.values[n];
    slider.setAttribute("aria-valuetext", answer.values[n]);
  });
  for (const [id, lines] of [["verdict", answer.lines], ["notes", answer.notes], ["grid", []]]) {
    byId(id).replaceChildren();
    for (const [kind, text] of lines) add(byId(id), "p", { class: kind }, text);
  }
  // All come first, since their number decides their width.
  const titles = [...options.panels.map(([title]) => title), ...answer.distributions.map(each => each.title)];
  const figures = titles.map(title => {
    const figure = add(byId("grid"), "figure");
    const caption = add(figure, "figcaption");
    for (const word of title.split(/(?<=_)/)) caption.append(word, document.createElement("wbr"));
    add(figure, "svg");
    add(figure, "div", { class: "values" });
    return figure;
  });
  options.panels.forEach((_, n) => drawCourse(figures[n], answer, n));
  answer.distributions.forEach((each, n) => drawDistribution(figures[options.panels.length + n], each, n));
}

for (const moved of sliders) {
  moved.addEventListener("input", () => {
    if (!(sliders.map(slider => slider.value).join() in answers)) {
      sliders.forEach((slider, n) => slider === moved || (slider.value = options.start[n]));
    }
    draw();
  });
}
byId("log").addEventListener("change", draw);
addEventListener("resize", draw);
draw();
