// Builds the card, the charts and the table of a slice's failure rates.

function failureRateChart(slice, overview) {
  const behind = backdrop(slice, -1, overview);
  const lines = linesOverTime(slice, "failure_rates", 0);
  if (!lines.length) return null;
  const [, high] = extent(lines, [0, 0.001, ...usualRange(behind)]);
  // The margins keep a rate of 0% or 100% off the edges, where half of its line would be cut.
  const top = Math.min(high, 1.04);
  return chart("level", "Failure rate over time, by arm", {
    ...overTime(slice, overview.file, lines),
    ...behind,
    y: { domain: [-0.02 * top, top], tick: percent, value: percent },
  });
}

function failureEffectChart(slice, { settings: { failure_tolerance: tolerance }, file }) {
  const lines = linesOverTime(slice, "failure_effects", 0);
  if (!lines.length) return null;
  return chart("lift", "Difference in failure rate over time, in percentage points", {
    ...overTime(slice, file, lines),
    y: { domain: extent(lines, [-1.5 * tolerance, 1.5 * tolerance]), tick: points, value: points },
    rules: [[0, ""], [tolerance, "tolerance"]],
  });
}

function failureRateRow(slice, rate) {
  const note = rate.events ? range(rate.lower, rate.upper, percent) : "no events";
  return el("div.row", armName(slice, rate.arm), el("b", percent(rate.rate)), el("span.soft", note));
}

function failureEffectRow(slice, rate, several) {
  return el("div.row.change", several && armName(slice, rate.arm), el("b", points(rate.effect)),
    el("span.soft", range(rate.sequential_lower, rate.sequential_upper, points)), outcomeBadge(rate, slice));
}

function failureCard(slice, overview) {
  if (!slice.failure_rates.length) return null;
  const compared = slice.failure_rates.filter((rate) => rate.verdict);
  const alarmed = withOutcome(compared, "regression").length ? ".alarmed" : "";
  return el(`section.card.quantile${alarmed}`,
    el("div", heading("Failure rate", "left out of the quantiles"), slice.failure_rates.map((rate) => failureRateRow(slice, rate))),
    el("div", failureRateChart(slice, overview)),
    compared.length > 0 && [
      el("div", el("h3", `Percentage points against ${controlNames(compared)}`), compared.map((rate) => failureEffectRow(slice, rate, compared.length > 1))),
      el("div", failureEffectChart(slice, overview)),
    ]);
}

function failureTable(slice) {
  if (!slice.failure_rates.length) return null;
  const rows = slice.failure_rates.map((r) => [
    label(r.arm), count(r.failures), count(r.events), percent(r.rate), share(r.se), range(r.lower, r.upper, percent),
    ...(r.verdict
      ? [points(r.effect), range(r.effect_lower, r.effect_upper, points), range(r.sequential_lower, r.sequential_upper, points)]
      : [UNKNOWN, UNKNOWN, UNKNOWN]),
  ]);
  return table(["Arm", "Failed", "Events", "Failure rate", "Standard error", "95% interval", "Effect, points", "95% interval", "Sequential interval"], rows);
}
