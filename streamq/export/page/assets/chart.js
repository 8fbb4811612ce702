// Draws a line chart with a confidence band around each line. A line is
// {style, name, x, middle, lower, upper}. A null in `middle` is a gap, and a null in `lower` or
// `upper` is unbounded. `style` selects the line's colour, dash pattern and marker.

const MARKERS = [
  "M-3.5-3.5h7v7h-7Z",
  "M0-4a4 4 0 1 0 .01 0Z",
  "M0-5 5 4H-5Z",
  "M0-5 5 0 0 5-5 0Z",
  "M0 5 5-4H-5Z",
  "M-1.7-5h3.4v3.3H5v3.4H1.7V5h-3.4V1.7H-5v-3.4h3.3Z",
];
let chartsDrawn = 0;

function marker(style, x, y, size = 1) {
  return svg("path", { class: "marker", d: MARKERS[style], transform: `translate(${x} ${y}) scale(${size})` });
}

function swatch(style) {
  const attributes = { class: `swatch arm${style}`, viewBox: "0 0 30 12", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { class: "line", d: "M0 6H30" }), marker(style, 15, 6));
}

function scale([from, to], [start, end], transform = (value) => value) {
  const [a, b] = [transform(from), transform(to)];
  return (value) => Math.round(10 * (start + ((transform(value) - a) / (b - a)) * (end - start))) / 10;
}

function multiples(step, [from, to], offset = 0) {
  const first = Math.ceil((from + offset) / step);
  const length = Math.floor((to + offset) / step) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step - offset).toPrecision(14)));
}

function roundTicks(domain, most) {
  const least = (domain[1] - domain[0]) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  return multiples([1, 2, 5, 10].map((m) => m * power).find((step) => step >= least), domain);
}

/** Returns the runs of consecutive indices under `length` that pass `test`. */
function runs(length, test) {
  const found = [];
  for (let i = 0; i < length; i++) {
    if (!test(i)) continue;
    if (found.at(-1)?.at(-1) === i - 1) found.at(-1).push(i);
    else found.push([i]);
  }
  return found;
}

/** An unbounded interval reaches the chart's edge, and is hatched so that the edge is not read as a bound. */
function drawBand(line, x, y, box, hatch) {
  const known = (i) => (line.middle[i] ?? null) !== null;
  const bounded = (i) => line.lower[i] !== null && line.upper[i] !== null;
  const end = (ends, i, edge) => (ends[i] === null ? edge : y(ends[i]));
  const beside = (i, direction) => (known(i + direction) ? (x(line.x[i]) + x(line.x[i + direction])) / 2 : x(line.x[i]) + 2 * direction);
  const outline = (run) => {
    const [first, last] = [run[0], run.at(-1)];
    const stops = [[beside(first, -1), first], ...run.map((i) => [x(line.x[i]), i]), [beside(last, 1), last]];
    const top = stops.map(([at, i]) => `${at} ${end(line.upper, i, box.top)}`);
    const bottom = stops.map(([at, i]) => `${at} ${end(line.lower, i, box.bottom)}`);
    return `M${[...top, ...bottom.reverse()].join("L")}Z`;
  };
  const path = (test) => runs(line.x.length, (i) => known(i) && test(i)).map(outline).join("");
  return [
    svg("path", { class: "band", d: path(bounded) }),
    svg("path", { class: "unbounded", d: path((i) => !bounded(i)), fill: `url(#${hatch})` }),
  ];
}

function drawLine(line, x, y) {
  const point = (i) => [x(line.x[i]), y(line.middle[i])];
  const parts = runs(line.x.length, (i) => line.middle[i] !== null);
  const d = parts.map((run) => `M${run.map((i) => point(i).join(" ")).join("L")}`).join("");
  const marked = parts.filter((run) => run.length === 1 || run === parts.at(-1));
  const markers = marked.map((run) => marker(line.style, ...point(run.at(-1)), run === parts.at(-1) ? 1 : 0.6));
  return [svg("path", { class: "line", d }), markers];
}

function drawAxes(spec, x, y, box, yTicks) {
  const yAxis = yTicks.map((tick) => [
    svg("path", { class: "grid", d: `M${box.left} ${y(tick)}H${box.right}` }),
    svg("text", { x: box.left - 7, y: y(tick) + 4, "text-anchor": "end" }, spec.y.tick(tick)),
  ]);
  let lastLabelEnd = -Infinity; // A label that would touch the one before it is left out.
  const xAxis = spec.x.ticks(box.right - box.left).map(([tick, text]) => {
    const half = 3.4 * text.length;
    const middle = Math.min(x(tick), box.right + 8 - half);
    if (middle - half < lastLabelEnd + 4) return null;
    lastLabelEnd = middle + half;
    return [
      svg("path", { class: "grid", d: `M${x(tick)} ${box.bottom}v4` }),
      svg("text", { x: middle, y: box.bottom + 17, "text-anchor": "middle" }, text),
    ];
  });
  return [yAxis, xAxis, svg("path", { class: "grid", d: `M${box.left} ${box.bottom}H${box.right}` })];
}

function drawMarks(spec, x, y, box) {
  const shades = (spec.shades ?? []).map(([from, to]) => {
    return svg("path", { class: "shade", d: `M${x(from) - 1} ${box.top}H${x(to) + 1}V${box.bottom}H${x(from) - 1}Z` });
  });
  const rules = (spec.rules ?? []).map(([value, text]) => {
    return svg("path", { class: text ? "rule named" : "rule", d: `M${box.left} ${y(value)}H${box.right}` });
  });
  const names = (spec.rules ?? []).map(([value, text]) => {
    return text && svg("text", { class: "rule-name", x: box.right - 12, y: y(value) - 3, "text-anchor": "end" }, text);
  });
  return { shades, rules: [rules, names] };
}

function drawNormal({ x: times, lower, upper }, x, y) {
  const outline = (run) => {
    const edge = (ends) => run.map((i) => `${x(times[i])} ${y(ends[i])}`);
    return `M${[...edge(upper), ...edge(lower).reverse()].join("L")}Z`;
  };
  return svg("path", { class: "normal", d: runs(times.length, (i) => lower[i] !== null && upper[i] !== null).map(outline).join("") });
}

/** The normal range, a shade for each incident, a triangle for each blip, and a line for each build. */
function drawBackdrop({ normal, incidents = [], builds = [] }, x, y, box) {
  const marks = incidents.filter(({ to }) => x(to) >= box.left).map(({ kind, from, to }) => {
    const d = kind === "blip"
      ? `M${x((from + to) / 2)} ${box.top + 7}l-4-7h8Z`
      : `M${Math.max(x(from), box.left) - 1} ${box.top}H${x(to) + 1}V${box.bottom}H${Math.max(x(from), box.left) - 1}Z`;
    return svg("path", { class: kind, d });
  });
  let lastLabelStart = Infinity; // From the right, so that the newest builds keep their names.
  const lines = builds.filter(([time]) => x(time) >= box.left).reverse().map(([time, name]) => {
    const [text, at] = [label(name, 16), x(time)];
    const fits = at < lastLabelStart && at - 6 * text.length > box.left;
    if (fits) lastLabelStart = at - 6 * text.length - 6;
    return [svg("path", { class: "build", d: `M${at} ${box.top}V${box.bottom}` }),
      fits && svg("text", { class: "rule-name", x: at - 3, y: box.bottom - 4, "text-anchor": "end" }, text)];
  });
  return [normal && drawNormal(normal, x, y), marks, lines];
}

function drawChart(figure) {
  const { spec, clientWidth: width, clientHeight: height } = figure;
  const id = `chart${chartsDrawn++}`;
  const yTicks = (spec.y.ticks ?? roundTicks)(spec.y.domain, Math.max(height / 28, 4.5));
  const left = Math.max(44, ...yTicks.map((tick) => 10 + 7 * spec.y.tick(tick).length));
  const box = { left, right: width - 8, top: 8, bottom: height - 22 };
  const x = scale(spec.x.domain, [box.left, box.right], spec.x.transform);
  const y = scale(spec.y.domain, [box.bottom, box.top], spec.y.transform);
  const hatch = { width: 8, height: 8, patternUnits: "userSpaceOnUse" };
  const defs = svg("defs", {},
    svg("clipPath", { id }, svg("path", { d: `M${left - 6} ${box.top}H${width}V${box.bottom}H${left - 6}Z` })),
    spec.lines.map(({ style }) => svg("pattern",
      { id: `${id}-${style}`, class: `arm${style}`, ...hatch, patternTransform: `rotate(${style % 2 ? 45 : -45})` },
      svg("path", { class: "hatch", d: "M4 0V8" }))));
  const each = (draw) => spec.lines.map((line) => svg("g", { class: `arm${line.style}` }, draw(line)));
  const { shades, rules } = drawMarks(spec, x, y, box);
  const plot = svg("g", { "clip-path": `url(#${id})` }, shades, drawBackdrop(spec, x, y, box),
    each((line) => drawBand(line, x, y, box, `${id}-${line.style}`)), rules, each((line) => drawLine(line, x, y)));
  figure.x = x;
  figure.replaceChildren(svg("svg", { width, height, "aria-hidden": "true" }, defs, drawAxes(spec, x, y, box, yTicks), plot));
}

/** Returns an empty figure, which `drawChart` fills once the layout has given it a size. */
function chart(kind, description, spec) {
  return Object.assign(el(`figure.chart.${kind}`, { role: "img", "aria-label": description }), { spec });
}

/** Shows the numbers nearest to the pointer, if it is over a chart. */
function showTooltip(pointer) {
  document.querySelectorAll(".readout, .cursor").forEach((node) => node.remove());
  const figure = pointer && document.elementFromPoint(pointer.x, pointer.y)?.closest(".chart");
  if (!figure?.x) return;
  const { spec, x } = figure;
  const offset = pointer.x - figure.getBoundingClientRect().left;
  const nearer = (a, b) => (Math.abs(x(b) - offset) < Math.abs(x(a) - offset) ? b : a);
  const at = spec.lines.flatMap((line) => line.x.filter((_, i) => line.middle[i] !== null)).reduce(nearer);
  const rows = spec.lines.map((line) => {
    const i = line.x.indexOf(at);
    if ((line.middle[i] ?? null) === null) return null;
    return el("div", swatch(line.style), label(line.name, 20), el("b", spec.y.value(line.middle[i]), spec.y.unit && ` ${spec.y.unit}`),
      el("span.soft", range(line.lower[i], line.upper[i], spec.y.value)));
  });
  const usual = spec.normal && ["lower", "upper"].map((end) => spec.normal[end][spec.normal.x.indexOf(at)]);
  if (usual && !usual.includes(null)) rows.push(el("div.soft", `normal: ${range(...usual, spec.y.value)}`));
  const [cursor, readout] = [el("div.cursor"), el("div.readout", el("div.soft", spec.x.value(at)), rows)];
  figure.append(cursor, readout);
  cursor.style.left = `${x(at)}px`;
  const room = figure.clientWidth - readout.offsetWidth;
  readout.style.left = `${Math.max(0, Math.min(x(at) - readout.offsetWidth / 2, room))}px`;
}
