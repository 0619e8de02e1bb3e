const WIDTH = 640, LEFT = 66, RIGHT = 626;
const COLOURS = { a: "#0b5cad", b: "#d9730d" };
const PULL_RAMP = [[33, 102, 172], [247, 247, 247], [178, 24, 43]];
const CONTENT_RAMP = [[255, 250, 205], [65, 182, 196], [12, 44, 132]];
const PULL_LIMIT = 5;

function shape(parent, tag, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

const figure = (parent, height) => shape(parent, "svg", { viewBox: `0 0 ${WIDTH} ${height}` });
const stroke = (svg, d, colour, width = 1) =>
  shape(svg, "path", { d, stroke: colour, "stroke-width": width, fill: "none" });
const write = (svg, x, y, text, anchor, angle = 0) =>
  shape(svg, "text", { transform: `translate(${x} ${y}) rotate(${angle})`, "text-anchor": anchor }, text);
const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const binCount = (axis) => axis.edges.length - 1;

function numeral(value) {
  const size = Math.abs(value), rounded = Number(value.toPrecision(10));
  return size && (size >= 1e6 || size < 1e-3) ? rounded.toExponential().replace("+", "") : `${rounded}`;
}

function extent(values) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return [0, 1];
  return [known.reduce((x, y) => Math.min(x, y)), known.reduce((x, y) => Math.max(x, y))];
}

// Maps values to pixels, and carries its ticks as [value, label].
function scale(low, high, from, to, { log = false, count = 6 } = {}) {
  const warp = log ? Math.log10 : (x) => x;
  const [start, span] = [warp(low), warp(high) - warp(low)];
  const at = (x) => from + (to - from) * Math.min(1, Math.max(0, (warp(x) - start) / span || 0));
  const unit = 10 ** Math.floor(Math.log10(span / count));
  const step = log ? Math.ceil(span / count) : unit * [1, 2, 5, 10].find((m) => m * unit >= span / count);
  at.ticks = [];
  for (let i = 0; i <= count; i++) {
    const tick = (Math.ceil(start / step - 1e-9) + i) * step, value = log ? 10 ** tick : tick;
    if (tick <= start + span * (1 + 1e-9)) at.ticks.push([value, numeral(value)]);
  }
  return Object.assign(at, { from, to });
}

function axisScale(axis, from, to) {
  const at = scale(axis.edges[0], axis.edges.at(-1), from, to, { count: 8 });
  const every = Math.ceil(binCount(axis) / 25);
  if (axis.labels) at.ticks = axis.labels.map((l, i) => [(axis.edges[i] + axis.edges[i + 1]) / 2, shorten(l, 12)]).filter((_, i) => i % every === 0);
  return at;
}

function frame(svg, x, y, yTitle, xAxis) {
  stroke(svg, `M${x.from} ${y.from}H${x.to}V${y.to}H${x.from}Z`, "#59636e");
  for (const [value, label] of y.ticks) {
    stroke(svg, `M${x.from} ${y(value)}h5`, "#59636e");
    write(svg, x.from - 5, y(value) + 4, label, "end");
  }
  for (const [value, label] of x.ticks) {
    stroke(svg, `M${x(value)} ${y.from}v-5`, "#59636e");
    if (xAxis?.labels) write(svg, x(value) + 4, y.from + 12, label, "end", -35);
    else if (xAxis) write(svg, x(value), y.from + 16, label, "middle");
  }
  write(svg, 12, (y.from + y.to) / 2, yTitle, "middle", -90);
  if (xAxis) write(svg, x.to, y.from + (xAxis.labels ? 62 : 34), xAxis.title, "end");
}

// The pixels that a window covers along one axis, widened so that a single bin can be seen.
function covered(range, at, least) {
  const [from, to] = extent(range.map(at)), spare = Math.max(0, least - (to - from)) / 2;
  return [from - spare, to + spare];
}

function drawOverlay(parent, plot, log) {
  const [axis] = plot.axes, { edges } = axis;
  const svg = figure(parent, axis.labels ? 480 : 452), x = axisScale(axis, LEFT, RIGHT);
  const sides = ["b", "a"].filter((side) => plot[side]);
  const ends = sides.flatMap((side) => (log ? [plot[side].values, plot[side].high] : Object.values(plot[side])).flat());
  let [low, high] = extent(log ? ends.filter((v) => v > 0) : plot.contents ? [0, ...ends] : ends);
  const margin = 0.06 * (high - low || Math.abs(high) || 1);
  [low, high] = log ? [(low || 1) / 3, high * 3] : [low === 0 && plot.contents ? 0 : low - margin, high + margin];
  const bottom = plot.pulls ? 296 : 410, y = scale(low, high, bottom, 26, { log });
  const radius = Math.min(2.6, Math.max(0.8, 150 / edges.length));
  if (plot.window) {
    const [from, to] = covered(plot.window[0], x, 5);
    shape(svg, "path", { d: `M${from} 26H${to}V410H${from}Z`, fill: "#b2182b", opacity: 0.1, class: "window" });
    write(svg, RIGHT, 16, "▮ largest discrepancy", "end").setAttribute("fill", "#c9626f");
  }
  for (const side of sides) {
    const series = plot[side], colour = COLOURS[side];
    let marks = "", errors = "";
    series.values.forEach((value, i) => {
      if (value === null) return;
      const [left, right] = [x(edges[i]), x(edges[i + 1])], middle = (left + right) / 2;
      const [from, to] = [y(series.low[i] ?? value), y(series.high[i] ?? value)];
      if (side === "b") {
        marks += `${plot.contents && marks ? "L" : "M"}${left} ${y(value)}H${right}`;
        errors += `M${left} ${from}H${right}V${to}H${left}Z`;
      } else if (!log || value > 0) {
        marks += `M${middle} ${y(value)}h0`;
        errors += `M${middle} ${from}V${to}`;
      }
    });
    if (side === "b") shape(svg, "path", { d: errors, fill: colour, opacity: 0.25 });
    else stroke(svg, errors, colour, 1.2);
    stroke(svg, marks, colour, side === "b" ? 1.5 : 2 * radius).setAttribute("stroke-linecap", "round");
    const key = side === "a" ? [LEFT, "● A"] : [LEFT + 50, `▬ ${plot.bLabel}`];
    write(svg, key[0], 16, key[1], "start").setAttribute("fill", colour);
  }
  frame(svg, x, y, plot.quantity, plot.pulls ? null : axis);
  if (plot.pulls) drawPulls(svg, plot, axis, x);
}

function drawPulls(svg, { pulls, merged }, axis, x) {
  const striking = merged ? 5 : 3; // the largest of many pulls is often above 3
  const limit = 1.1 * extent([3, ...pulls.map(Math.abs)])[1];
  const y = scale(-limit, limit, 410, 306, { count: 6 });
  shape(svg, "path", { d: `M${LEFT} ${y(-2)}H${RIGHT}V${y(2)}H${LEFT}Z`, fill: "#59636e", opacity: 0.1 });
  const bars = ["", ""];
  pulls.forEach((pull, i) => {
    if (pull) bars[+(Math.abs(pull) > striking)] += `M${x(axis.edges[i])} ${y(0)}V${y(pull)}H${x(axis.edges[i + 1])}V${y(0)}Z`;
  });
  bars.forEach((d, large) => shape(svg, "path", { d, fill: large ? "#b2182b" : "#7d8b99", class: "pulls" }));
  stroke(svg, `M${LEFT} ${y(0)}H${RIGHT}`, "#59636e");
  frame(svg, x, y, "Pull", axis);
}

function blend(ramp, share) {
  const place = 2 * Math.min(1, Math.max(0, share)), i = Math.min(1, Math.floor(place));
  return `rgb(${ramp[i].map((c, k) => Math.round(c + (place - i) * (ramp[i + 1][k] - c)))})`;
}

// Cells go on a canvas, since an SVG of 100,000 rectangles is slow.
function drawMap(parent, heading, axes, values, ramp, [low, high], window) {
  element(parent, "h3", heading);
  const right = RIGHT - 66, svg = figure(parent, axes[0].labels ? 380 : 352);
  const x = axisScale(axes[0], LEFT, right), y = axisScale(axes[1], 310, 10);
  const canvas = Object.assign(document.createElement("canvas"), { width: 2 * WIDTH, height: 640 });
  const context = canvas.getContext("2d"), rows = binCount(axes[1]);
  const [xs, ys] = [x, y].map((at, k) => axes[k].edges.map((edge) => Math.round(2 * at(edge))));
  context.fillStyle = "#d5d9de";
  context.fillRect(xs[0], ys.at(-1), xs.at(-1) - xs[0], ys[0] - ys.at(-1));
  // The largest come last, to stay visible where cells share a pixel.
  const cells = [...values.keys()].filter((cell) => values[cell] !== null);
  for (const cell of cells.sort((p, q) => Math.abs(values[p]) - Math.abs(values[q]))) {
    const i = Math.floor(cell / rows), j = cell % rows;
    context.fillStyle = blend(ramp, (values[cell] - low) / (high - low));
    context.fillRect(xs[i], ys[j + 1], xs[i + 1] - xs[i] || 1, ys[j] - ys[j + 1] || 1);
  }
  shape(svg, "image", { href: canvas.toDataURL(), width: WIDTH, height: 320 });
  frame(svg, x, y, axes[1].title, axes[0]);
  if (window) {
    const [[left, last], [top, bottom]] = [covered(window[0], x, 12), covered(window[1], y, 12)];
    stroke(svg, `M${left} ${top}H${last}V${bottom}H${left}Z`, "#000", 2).setAttribute("class", "window");
  }
  for (let i = 0; i < 60; i++) {
    shape(svg, "rect", { x: right + 10, y: 304.5 - 5 * i, width: 14, height: 5.5, fill: blend(ramp, i / 59) });
  }
  const bar = scale(low, high, 310, 10);
  for (const [value, label] of bar.ticks) write(svg, right + 28, bar(value) + 4, label, "start");
}

// Whether a slice of a 3D histogram cuts through the window. A 2D one has only that slice.
function inWindow({ window, axes }, slice) {
  if (!window?.[2]) return Boolean(window);
  const [[low, high], [from, to]] = [extent(window[2]), extent(axes[2].edges.slice(slice, slice + 2))];
  return from < high && to > low;
}

function drawMaps(parent, plot, slice) {
  const depth = plot.axes[2] ? binCount(plot.axes[2]) : 1;
  const cut = (values) => values.filter((_, cell) => cell % depth === slice);
  const window = inWindow(plot, slice) ? plot.window : null;
  if (plot.pulls) {
    const heading = `Pulls of A against B (grey: not used${window ? "; box: largest discrepancy" : ""})`;
    drawMap(parent, heading, plot.axes, cut(plot.pulls), PULL_RAMP, [-PULL_LIMIT, PULL_LIMIT], window);
  }
  const sides = ["a", "b"].filter((side) => plot[side]);
  const [low, high] = extent(sides.flatMap((side) => plot[side].values));
  for (const side of sides) {
    const values = cut(plot[side].values).map((v) => (plot.contents && v === 0 ? null : v));
    const heading = `${plot.quantity}: ${side === "a" ? "A" : plot.bLabel}`;
    drawMap(parent, heading, plot.axes, values, CONTENT_RAMP, [low, high > low ? high : low + 1]);
  }
}

function draw(parent, plot) {
  const label = element(parent, "label"), area = element(parent, "div");
  let paint = () => drawMaps(area, plot, 0);
  if (plot.axes.length === 1) {
    const log = Object.assign(element(label, "input"), { type: "checkbox" });
    label.append(" Logarithmic scale");
    label.hidden = !plot.contents;
    paint = () => drawOverlay(area, plot, log.checked);
  } else if (plot.axes.length === 3) {
    const { title, edges, labels } = plot.axes[2];
    label.append(`Slice of ${title || "z"} `);
    const slices = element(label, "select");
    edges.slice(1).forEach((edge, i) => element(slices, "option", labels?.[i] ?? `${numeral(edges[i])} to ${numeral(edge)}`));
    const shown = (cell) => !plot.window || inWindow(plot, cell % slices.length);
    const sizes = (plot.pulls ?? [0]).map((pull, cell) => (shown(cell) ? Math.abs(pull) : -1));
    slices.selectedIndex = sizes.indexOf(extent(sizes)[1]) % slices.length;
    paint = () => drawMaps(area, plot, slices.selectedIndex);
  }
  if (plot.merged) {
    element(parent, "p", "Neighbouring bins are drawn as one, with the largest of their pulls. The test used every bin.", "caption");
  }
  label.onchange = () => {
    area.replaceChildren();
    paint();
  };
  paint();
}
