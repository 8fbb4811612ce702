// Puts the report's verdicts into sentences. It makes no statistical decisions of its own.

const OUTCOMES = {
  invalid: ["warn", "Invalid"],
  regression: ["bad", "Regression"],
  breached: ["bad", "Breached"],
  improvement: ["good", "Improvement"],
  safe: ["good", "Safe"],
  met: ["good", "Met"],
  undecided: ["wait", "Undecided"],
  insufficient_data: ["wait", "Too little data"],
  clipped: ["warn", "Clipped"],
};
const UNRESOLVED = ["undecided", "insufficient_data", "clipped"];

/** Marks the records that depend on a quantile outside the bins. More data will not decide them. */
function markClipped(slice) {
  const isClipped = (arm, quantile) => slice.results.some((r) => r.clipped && r.arm === arm && r.quantile === quantile);
  const hasEvents = (arm) => slice.windows.some((window) => window.arm === arm && window.events);
  for (const c of slice.comparisons) c.clipped = isClipped(c.arm, c.quantile) || isClipped(c.control, c.quantile);
  for (const b of slice.baselines) b.clipped = isClipped(b.arm, b.quantile);
  for (const o of slice.objectives) o.clipped = o.estimate === null && hasEvents(o.arm);
  return slice;
}

function outcome({ verdict, status, clipped }) {
  const word = verdict ?? status;
  return clipped && UNRESOLVED.includes(word) ? "clipped" : word;
}

const describeEstimate = ({ quantile, estimate }, { unit }) => `${percentile(quantile)} is ${estimate === null ? "outside the bins" : withUnit(estimate, unit)}`;
const withOutcome = (records, ...words) => records.filter((r) => words.includes(outcome(r)));
const hasBound = (record) => record.sequential_lower !== null || record.sequential_upper !== null;
const distinct = (items) => [...new Set(items)];
const percentiles = (records) => listed(distinct(records.map((r) => percentile(r.quantile))));
const armNames = (records) => distinct(records.map((r) => r.arm)).map((arm) => label(arm));
const controlNames = (records) => listed(distinct(records.map((r) => label(r.control))));
const hasFailures = (slice, arm) => slice.failure_rates.some((rate) => rate.arm === arm && rate.failures);
const isOrAre = (items) => `${listed(items)} ${items.length > 1 ? "are" : "is"}`;
const goal = (o) => `${percentile(o.quantile)} ${o.goal} ${number(o.threshold, 12)}`;

function outcomeBadge(record, slice) {
  return slice.incomplete ? badge("wait", "On hold") : badge(...OUTCOMES[outcome(record)]);
}

/** Returns the change whose sequential interval is furthest from zero. */
function strongest(changes) {
  const least = (c) => Math.max(c.sequential_lower ?? 0, -(c.sequential_upper ?? 0));
  return changes.reduce((best, change) => (least(change) > least(best) ? change : best));
}

function describeChange(change) {
  const subject = percentile(change.quantile);
  const direction = (change.effect ?? change.sequential_lower ?? change.effect_lower) > 0 ? "higher" : "lower";
  const interval = range(change.sequential_lower, change.sequential_upper, lift);
  if (change.effect === null) return `${subject} is ${direction}${hasBound(change) ? ` (${interval})` : ""}, and the bins clip it.`;
  if (change.lift === null) return `${subject} is ${number(Math.abs(change.effect))} ${direction}.`;
  return `${subject} is ${share(Math.abs(change.lift))} ${direction} (${interval}).`;
}

/** A sentence for each kind of verdict among one arm's quantiles. */
function describeOthers(changes, tolerance) {
  const endings = {
    improvement: "better",
    safe: `safe, within the ${share(tolerance)} tolerance`,
    undecided: "undecided",
    insufficient_data: "short of data",
    clipped: "clipped by the bins",
  };
  return Object.entries(endings).flatMap(([verdict, ending]) => {
    const names = withOutcome(changes, verdict).map((change) => percentile(change.quantile));
    return names.length ? [`${isOrAre(names)} ${ending}.`] : [];
  });
}

/** Describes the `chosen` changes of the arm that has the strongest one, then that arm's other verdicts. */
function describe(chosen, changes, tolerance) {
  const lead = strongest(chosen);
  const whose = armNames(changes).length > 1 ? `In ${label(lead.arm)}, ` : "";
  const own = changes.filter((change) => change.arm === lead.arm);
  const sizes = own.filter((change) => chosen.includes(change)).map(describeChange);
  const others = describeOthers(own.filter((change) => !chosen.includes(change)), tolerance);
  return whose + [...sizes, ...others].join(" ");
}

/** Returns " at P95 and P99.9" if `changes` are all of one arm. Several arms may differ in which quantiles. */
const where = (changes) => (armNames(changes).length === 1 ? ` at ${percentiles(changes)}` : "");

function noVerdictHeadline(slice) {
  if (slice.incomplete) {
    const detail = `The report is incomplete: ${slice.incomplete}. Its numbers cover what has been counted.`;
    return ["warn", "No verdict while events are missing", detail];
  }
  if (withOutcome(slice.comparisons, "invalid").length) {
    const detail = "Users are not split between the arms as the weights intend, so the arms may " +
      "differ for other reasons. Check how users are assigned, and whether events are lost.";
    return ["warn", "This experiment cannot be trusted", detail];
  }
  if (![...slice.windows, ...slice.failure_rates].some((window) => window.events) && !openIncident(slice)) {
    return ["wait", `No events in the last ${slice.window}`, "The window “all” has the earlier ones."];
  }
}

/** Failures come first, since failing fast leaves the quantiles looking no worse. */
function failureHeadline(slice, who) {
  const worse = withOutcome(slice.failure_rates, "regression");
  if (worse.length) {
    const lead = strongest(worse);
    const title = `${listed(armNames(worse))} ${worse.length > 1 ? "fail" : "fails"} more often than ${controlNames(worse)}`;
    const whose = worse.length > 1 ? `In ${label(lead.arm)}, the` : "The";
    const interval = range(lead.sequential_lower, lead.sequential_upper, points);
    return ["bad", title, `${whose} failure rate is ${percent(lead.rate)}, a difference of ${points(lead.effect)} points (${interval}).`];
  }
  const broken = slice.failure_rates.filter((rate) => rate.events && rate.failures === rate.events);
  if (broken.length) {
    const failures = broken.reduce((sum, rate) => sum + rate.failures, 0);
    return ["warn", `Every event of ${listed(who(broken))} failed`, `No quantile counts the ${counted(failures, "failure")}.`];
  }
}

/** Good quantiles are not good news while the failure rate may be worse. */
function withOpenFailures(slice, [tone, title, detail]) {
  const open = withOutcome(slice.failure_rates, ...UNRESOLVED);
  if (tone !== "good" || !open.length) return [tone, title, detail];
  return ["wait", `${title}, but more failures are not yet ruled out`, detail];
}

function problemHeadline(slice, { settings, monitored }, who) {
  const worse = withOutcome(slice.comparisons, "regression");
  if (worse.length) {
    const title = `${isOrAre(armNames(worse))} worse than ${controlNames(worse)}${where(worse)}`;
    return ["bad", title, describe(worse, slice.comparisons, settings.tolerance)];
  }
  if (openIncident(slice)) return incidentHeadline(slice);
  const breached = withOutcome(slice.objectives, "breached");
  if (breached.length) {
    const [first] = breached;
    const interval = range(first.sequential_lower, first.sequential_upper);
    const more = breached.length > 1 ? ` In all, ${breached.length} objectives are breached.` : "";
    const title = `${who([first])[0]} misses its objective of ${goal(first)}`;
    return ["bad", title, `${describeEstimate(first, slice)} (${interval}).${more}`];
  }
  const drifted = withOutcome(slice.baselines, "regression");
  if (drifted.length) {
    const title = `${isOrAre(who(drifted))} worse than in the ${drifted[0].baseline} before${where(drifted)}`;
    const detail = describe(drifted, slice.baselines, settings.baseline_margin);
    return monitored ? ["warn", title, `${detail} There is no incident unless that lasts and is unusual for this time.`] : ["bad", title, detail];
  }
}

function comparisonHeadline(slice, settings) {
  const changes = slice.comparisons;
  if (!changes.length) return null;
  const control = controlNames(changes);
  if (!slice.windows.some((window) => window.events && changes.some((change) => change.control === window.arm))) {
    return ["wait", "Nothing to compare with", `The control arm, ${control}, has no events here.`];
  }
  const arms = armNames(changes);
  const open = withOutcome(changes, ...UNRESOLVED);
  const better = withOutcome(changes, "improvement");
  if (better.length) {
    const title = `${isOrAre(armNames(better))} better than ${control}${where(better)}`;
    return [open.length ? "wait" : "good", title, describe(better, changes, settings.tolerance)];
  }
  if (!open.length) {
    const detail = `At ${percentiles(changes)}, any harm is less than ${share(settings.tolerance)}.`;
    return ["good", `${isOrAre(arms)} safe against ${control}`, detail];
  }
  const detail = arms.length === 1
    ? describeOthers(changes, settings.tolerance).join(" ")
    : `${open.length} of ${changes.length} comparisons are still open, at ${percentiles(open)}.`;
  const tooLittleData = withOutcome(changes, "insufficient_data").length === changes.length;
  if (tooLittleData) return ["wait", `Too little data to compare ${listed(arms)} with ${control}`, detail];
  return ["wait", `No regression found so far, but not yet ruled out at ${percentiles(open)}`, detail];
}

function singleArmHeadline(slice, metric) {
  const levels = slice.results.map((result) => describeEstimate(result, slice));
  const [{ events }] = slice.windows;
  const title = `${metric}: ${listed(levels)}`;
  if (!slice.objectives.length) {
    return ["plain", title, `From ${counted(events, "event")}. There is no other arm to compare with.`];
  }
  const open = withOutcome(slice.objectives, ...UNRESOLVED);
  const why = withOutcome(open, "clipped").length ? "The bins cannot show" : "Too early to say";
  if (open.length) return ["wait", `${why} whether ${metric} keeps ${listed(open.map(goal))}`, `${title}.`];
  return ["good", `${metric} keeps ${listed(slice.objectives.map(goal))}`, `${title}.`];
}

/** Returns [tone, title, detail] for the most serious finding in the slice. */
function headline(slice, overview) {
  const metric = label(slice.windows[0].metric);
  const who = (records) => (slice.experiments.length ? armNames(records) : [metric]);
  return noVerdictHeadline(slice) ?? failureHeadline(slice, who) ?? problemHeadline(slice, overview, who) ??
    withOpenFailures(slice, comparisonHeadline(slice, overview.settings) ?? singleArmHeadline(slice, metric));
}
