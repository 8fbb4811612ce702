// Builds the cards and tables that show one slice.

const armName = (slice, name) => el("span.arm", { title: label(name, 1024) }, swatch(armStyle(slice, name)), el("bdi", label(name)));
const heading = (title, note) => el("div.heading", el("h2", title), note && el("span.soft", note));

function hero(tone, title, detail, ...more) {
  return el(`section.hero.${tone}`, icon(tone), el("div", el("h1", title), el("p", detail), more));
}

function verdictView(slice, overview, stale) {
  if (slice.decisions.length) return decisionView(slice, overview, stale);
  const [tone, title, detail] = headline(slice, overview);
  return stale ? hero("wait", `Last known: ${title}`, detail) : hero(tone, title, detail, caution(slice, "comparisons"), period(slice, overview));
}

/** The note that a large improvement among the slice's records of this kind may be fast failures. */
function caution({ unseen_failures: notes }, kind) {
  return notes[kind] && el("p.caution", badge("warn", "Failures not counted"), " ", notes[kind]);
}

/** States the period of the figures and that of the charts, which differ on a page written to a file. */
function period({ times, window }, { file, now }) {
  if (!file?.step) return null;
  const figures = window === "all" ? "all the events" : `the last ${window}`;
  return el("p.soft", `The figures are for ${figures}, up to ${moment(now, "UTC")}. ` +
    `The charts show ${file.replay ? "that window as it stood" : `each ${duration(file.step)} on its own`}, from ${moment(times[0], "UTC")}.`);
}

const noValuesNote = (slice, arm) => (hasFailures(slice, arm) ? "every event failed" : "no events");

function estimateRow(slice, result) {
  const note = result.events ? range(result.lower, result.upper) + (result.clipped ? ", clipped" : "") : noValuesNote(slice, result.arm);
  return el("div.row", armName(slice, result.arm), el("b", withUnit(result.estimate, slice.unit)), el("span.soft", note));
}

function eventsNeededNote(results, { no_user: independent }) {
  const users = Math.max(...results.map((result) => result.users_needed ?? 0));
  if (users) return el("p.soft", `Bounds need about ${counted(users, "more user")}${results.length > 1 ? " an arm" : ""}.`);
  const needed = Math.max(...results.map((result) => (result.events && result.events_needed) ?? 0));
  if (!needed) return null;
  const whose = (results.length > 1 ? " an arm" : "") + (independent ? "" : ", from new users");
  return el("p.soft", `Bounds need about ${counted(needed, "more event")}${whose}.`);
}

function liftRow(slice, change, several) {
  const interval = range(change.sequential_lower, change.sequential_upper, lift);
  return el("div.row.change", several && armName(slice, change.arm), el("b", lift(change.lift)),
    el("span.soft", change.lift === null && !hasBound(change) ? "no lift to give" : interval), outcomeBadge(change, slice));
}

function quantileCard(slice, q, overview) {
  const quantile = overview.settings.quantiles[q];
  const [results, changes] = [slice.results, slice.comparisons].map((all) => all.filter((r) => r.quantile === quantile));
  const alarmed = withOutcome(changes, "regression").length ? ".alarmed" : "";
  const note = quantile === 0.5 ? "the median" : `${number(100 * (1 - quantile), 6)}% of events are higher`;
  return el(`section.card.quantile${alarmed}`,
    el("div", heading(percentile(quantile), note), results.map((result) => estimateRow(slice, result)), eventsNeededNote(results, overview.settings)),
    el("div", estimateChart(slice, q, overview)),
    changes.length > 0 && [
      el("div", el("h3", `Lift against ${controlNames(changes)}`), changes.map((c) => liftRow(slice, c, changes.length > 1))),
      el("div", liftChart(slice, q, overview)),
    ]);
}

function distributionCard(slice) {
  const figure = distributionChart(slice);
  if (!figure) return null;
  const cut = slice.arms.some((arm) => arm.distribution[1].includes(null));
  const note = "the value at each percentile" + (slice.unit && `, in ${slice.unit}`) + (figure.spec.y.transform ? ", on a log scale" : "") + (cut ? ", as far as the bins go" : "");
  const legend = el("div.legend", slice.arms.map((arm) => armName(slice, arm.name)));
  return el("section.card", heading("Distribution", note), legend, figure);
}

function objectivesCard(slice) {
  if (!slice.objectives.length) return null;
  const rows = slice.objectives.map((o) => [
    armName(slice, o.arm), goal(o), outcomeBadge(o, slice), withUnit(o.estimate, slice.unit),
    range(o.sequential_lower, o.sequential_upper), share(o.share_over),
  ]);
  const headings = ["Arm", "Objective", "Status", "Estimate", "Sequential interval", "Events over"];
  return el("section.card", heading("Objectives"), table(headings, rows));
}

function baselinesCard(slice) {
  if (!slice.baselines.length) return null;
  const note = `the last ${slice.window} against the ${slice.baselines[0].baseline} before it`;
  const rows = slice.baselines.filter((b) => b.baseline_estimate !== null || hasBound(b)).map((b) => [
    armName(slice, b.arm), percentile(b.quantile), outcomeBadge(b, slice), withUnit(b.baseline_estimate, slice.unit),
    lift(b.lift), range(b.sequential_lower, b.sequential_upper, lift),
  ]);
  const body = rows.length
    ? table(["Arm", "Quantile", "Verdict", "Before", "Lift", "Sequential interval"], rows)
    : el("p.soft", "There is no estimate for that earlier time.");
  return el("section.card", heading("Against the recent past", note), body, caution(slice, "baselines"));
}

function numberTables(slice) {
  const p = (value) => (value === null ? UNKNOWN : value < 0.001 ? "<0.001" : value.toFixed(3));
  const folded = (arm) => slice.windows.some((window) => window.arm === arm && window.folded);
  const results = slice.results.map((r) => [
    label(r.arm), percentile(r.quantile), withUnit(r.estimate, slice.unit, 4), number(r.se, 2),
    range(r.lower, r.upper), count(r.events), (folded(r.arm) ? "~" : "") + count(r.users),
  ]);
  const changes = slice.comparisons.map((c) => [
    label(c.arm), percentile(c.quantile), withUnit(c.effect, slice.unit), range(c.effect_lower, c.effect_upper), lift(c.lift),
    range(c.lift_lower, c.lift_upper, lift), p(c.p_value), range(c.sequential_lower, c.sequential_upper, lift),
  ]);
  return [
    table(["Arm", "Quantile", "Estimate", "Standard error", "95% interval", "Events", "Users"], results),
    changes.length > 0 &&
      table(["Arm", "Quantile", "Effect", "95% interval", "Lift", "95% interval", "p, one look", "Sequential interval"], changes),
    failureTable(slice),
  ];
}

function footnoteView(slice, { file, settings }) {
  const compared = slice.comparisons.length > 0;
  const live = slice.step ? [
    `Each point over time is ${duration(slice.step)} of events on their own, from the stored history.`,
    "Its bins are 9% wide, so the charts and their 95% bands are approximate. The figures above them are not.",
  ] : [
    `Each point over time is the window “${slice.window}” as it stood then. Grey marks times when events were missing.`,
    "Bands around quantiles and rates are 95% intervals for one look.",
    compared && "Intervals on lifts and differences are sequential: they hold however often you look.",
  ];
  const forFile = !file || file.replay ? null : [
    file.step
      ? `Each point over time is ${duration(file.step)} of events on their own, dated at its start in UTC.`
      : "The events have no distinct times, so there are no charts over time. --time names the field.",
    file.step && file.undated && "Events with no time of their own are left out of those charts.",
    file.strays && `Those charts leave out ${counted(file.strays, "event")} dated far from the rest.`,
    "Bands are 95% intervals for one look.",
    compared && !settings.one_look && "The interval beside each lift or difference is sequential: it holds however often you look.",
  ];
  return el("p", present([forFile ?? live, "Hatching means that there is too little data to bound an interval."]).join(" "));
}
