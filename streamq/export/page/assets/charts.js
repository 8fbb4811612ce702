// The charts of a quantile over time, of a lift over time, and of the distribution.

const TIME_STEPS = [
  0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 15, 30, ...[1, 2, 5, 10, 15, 30].map((m) => 60 * m),
  ...[1, 2, 3, 6, 12].map((h) => 3600 * h), ...[1, 2, 7, 14, 30, 61, 91, 183, 365, 1826, 9131].map((d) => 86400 * d),
];

const known = (values) => values.filter((value) => value !== null);
const armStyle = (slice, name) => {
  const hasControl = slice.arms[0].name === slice.control && slice.arms.length > 1;
  return (slice.arms.findIndex((arm) => arm.name === name) + (hasControl ? 0 : 1)) % MARKERS.length;
};

function lineOf(slice, arm, x, [middle, lower, upper]) {
  return { style: armStyle(slice, arm.name), name: arm.name, x, middle, lower, upper };
}

function timeAxis({ times, partial, arms, step: each }, file) {
  const zone = file ? "UTC" : undefined;
  const first = times.find((_, i) => arms.some((arm) => [...arm.levels, ...arm.failure_rates].some(([middle]) => middle[i] !== null)));
  const domain = [file || each ? times[0] : Math.min(first, times.at(-1) - 30), times.at(-1)];
  if (domain[0] === domain[1]) domain[0] -= file.step;
  const ticks = (width) => {
    const step = TIME_STEPS.find((step) => (domain[1] - domain[0]) / step <= width / (step >= 86400 ? 55 : step >= 6 * 3600 ? 95 : 70)) ?? TIME_STEPS.at(-1);
    const offset = file ? 0 : -60 * new Date().getTimezoneOffset();
    return multiples(step, domain, offset).map((tick) => [tick, clock(tick, step, zone)]);
  };
  const value = (time) => {
    if (file?.replay) return moment(time, zone);
    if (file) return `${duration(file.step)} from ${moment(time, zone)}`;
    if (each) return `${duration(each)} from ${moment(Math.floor(time / each) * each)}`;
    return moment(time) + (partial[times.indexOf(time)] ? ", with events missing" : "");
  };
  return { domain, ticks, value };
}

function overTime(slice, file, lines) {
  const shades = runs(slice.times.length, (i) => slice.partial[i]);
  return { lines, x: timeAxis(slice, file), shades: shades.map((run) => [run[0], run.at(-1)].map((i) => slice.times[i])) };
}

/**
 * Returns a y range that covers `required`, the estimates, the newest intervals and most earlier ones.
 * Estimates with unbounded intervals are left out if they are few, since they may be outliers.
 */
function extent(lines, required) {
  const values = [...required];
  for (const { middle, lower, upper } of lines) {
    const bounded = middle.filter((value, i) => value !== null && lower[i] !== null && upper[i] !== null);
    const [lows, highs] = [lower, upper].map((ends) => known(ends).sort((a, b) => a - b));
    values.push(...(bounded.length >= 0.8 * known(middle).length ? bounded : middle), lower.at(-1), upper.at(-1));
    values.push(lows[Math.floor(0.25 * lows.length)] ?? null, highs[Math.floor(0.75 * highs.length)] ?? null);
  }
  const [low, high] = [Math.min(...known(values)), Math.max(...known(values))];
  const margin = 0.1 * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}

const drawable = (lines) => lines.filter((line) => known(line.middle).length);

function linesOverTime(slice, kind, index) {
  const arms = slice.arms.filter((arm) => arm[kind].length);
  return drawable(arms.map((arm) => lineOf(slice, arm, slice.times, arm[kind][index])));
}

/** The normal range's usual extent, which a chart's axis should cover. */
function usualRange({ normal }) {
  const middleOf = (ends) => known(ends).sort((a, b) => a - b)[known(ends).length >> 1] ?? null;
  return normal ? [middleOf(normal.lower), middleOf(normal.upper)] : [];
}

function estimateChart(slice, q, overview) {
  const [{ settings, file }, behind] = [overview, backdrop(slice, q, overview)];
  const quantile = settings.quantiles[q];
  const lines = linesOverTime(slice, "levels", q);
  if (!lines.length) return null;
  const thresholds = distinct(slice.objectives.filter((o) => o.quantile === quantile).map((o) => o.threshold));
  // The axis spans at least 10% either side of the median, so that noise does not look like a change.
  const estimates = known(lines[0].middle).sort((a, b) => a - b);
  const usual = estimates[estimates.length >> 1];
  const near = thresholds.filter((threshold) => threshold < 3 * usual);
  const [low, high] = extent(lines, [0.9 * usual, 1.1 * usual, ...near, ...usualRange(behind)]);
  return chart("level", `${percentile(quantile)} over time, by arm`, {
    ...overTime(slice, file, lines),
    ...behind,
    y: { domain: [Math.max(low, 0), high], tick: (value) => number(value, 4), value: number, unit: slice.unit },
    rules: thresholds.map((threshold) => [threshold, "objective"]),
  });
}

function liftChart(slice, q, { settings, file }) {
  const lines = linesOverTime(slice, "lifts", q);
  if (!lines.length) return null;
  const { tolerance, quantiles } = settings;
  const [low, high] = extent(lines, [-1.5 * tolerance, 1.5 * tolerance]);
  const tick = (value) => `${points(value)}%`;
  return chart("lift", `Lift in ${percentile(quantiles[q])} over time`, {
    ...overTime(slice, file, lines),
    y: { domain: [Math.max(low, -1), high], tick, value: lift },
    rules: [[0, ""], [slice.higher_is_better ? -tolerance : tolerance, "tolerance"]],
  });
}

function logTicks([low, high], most) {
  const decades = multiples(1, [Math.floor(Math.log10(low)), Math.log10(high)]);
  const ticks = (steps) => decades.flatMap((d) => steps.map((m) => m * 10 ** d)).filter((t) => low <= t && t <= high);
  const every = Math.ceil(decades.length / most);
  return ticks([1, 2, 5]).length <= most ? ticks([1, 2, 5]) : ticks([1]).filter((_, i) => i % every === 0);
}

/** P90, P99, P99.9 and so on are evenly spaced, so that the tail gets most of the width. */
function distributionChart(slice) {
  const lines = drawable(slice.arms.map((arm) => lineOf(slice, arm, arm.distribution[0], arm.distribution.slice(1))));
  if (!lines.length) return null;
  const last = Math.max(0.9, ...lines.map((line) => line.x.at(-1)));
  const values = lines.flatMap((line) => known(line.middle));
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const y = { domain: [0, 1.15 * high || 1], tick: (value) => number(value, 4), value: number, unit: slice.unit };
  const median = lines[0].middle[lines[0].x.indexOf(0.5)] ?? low;
  if (low > 0 && high > 50 * median) {
    const transform = (value) => Math.log10(Math.max(value, low / 100));
    Object.assign(y, { domain: [low / 1.2, 1.5 * high], transform, ticks: logTicks });
  }
  const ticks = () => [0.5, 0.9, 0.95, 0.99, 0.999, 0.9999, 0.99999]
    .filter((p) => p <= last).map((p) => [p, percentile(p)]);
  const value = (p) => percentile(Number(p.toFixed(2 + Math.ceil(-Math.log10(1 - p)))));
  const x = { domain: [0, last], transform: (p) => -Math.log10(1 - p), ticks, value };
  return chart("wide", "The value at each percentile, by arm", { lines, x, y });
}
