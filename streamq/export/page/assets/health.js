// Builds the views of the whole monitor: its health, its warnings, and alarms in other slices.

const ALARMS_OPEN = 3;
const ALARM_BADGES = {
  roll_back: ["bad", "Roll back"],
  incident: ["bad", "Incident"],
  recurring: ["warn", "Recurring"],
  failures: ["bad", "More failures"],
  regression: ["bad", "Regression"],
  invalid: ["warn", "Invalid"],
  baseline: ["bad", "Worse than before"],
  breached: ["bad", "Objective breached"],
};

const fact = (name, value, note) => el("div.fact", el("dt", name), el("dd", value), note && el("p.soft", note));
const seriesName = (first, ...names) => present([first !== names[0] && first, names]).map((name) => label(name, 30)).join(" / ");
const flagged = (problem, text) => (problem ? badge("warn", text) : text);
const notice = (...children) => el("div.notice", { role: "status" }, icon("warn"), el("div", children));

function sliceFacts(slice, { no_user: independent }) {
  const total = (field) => slice.windows.reduce((sum, window) => sum + window[field], 0);
  const failures = slice.failure_rates.reduce((sum, rate) => sum + rate.failures, 0);
  const folded = slice.windows.some((window) => window.folded);
  const users = slice.windows.map((w) => (slice.windows.length > 1 ? `${label(w.arm, 20)} ` : "") + count(w.users));
  const heaviest = Math.max(...slice.windows.map((window) => window.heaviest_share ?? 0));
  const [experiment] = slice.experiments;
  const ratios = { ok: badge("good", "As intended"), mismatch: badge("bad", "Mismatch"), unchecked: "Not checked" };
  return [
    fact("Events shown", count(total("events") + failures)),
    fact(folded ? "Users, estimated" : "Users", independent ? "Not tracked" : users.join(" · ")),
    heaviest > 0.1 && fact("Busiest user", flagged(true, `${share(heaviest)} of an arm's events`)),
    experiment && fact("Sample ratio", ratios[experiment.sample_ratio]),
    experiment?.crossover_share > 0 && fact("Users in several arms", flagged(true, share(experiment.crossover_share))),
  ];
}

function monitorFacts({ health, now, incomplete }) {
  const behind = health.lag_offsets ? `, ${counted(health.lag_offsets, "offset")}` : "";
  const lag = health.lag_seconds === null ? "Not known yet" : (health.lag_seconds < 1 ? "Under 1 s" : duration(health.lag_seconds));
  const saved = health.checkpoint_time === null ? "None" : `${duration(Math.max(now - health.checkpoint_time, 1))} ago`;
  const failures = health.checkpoint_failures ? `, ${count(health.checkpoint_failures)} failed` : "";
  const damaged = health.damaged_checkpoints ? `, ${count(health.damaged_checkpoints)} damaged` : "";
  const reporting = `${health.shards - health.missing_shards} of ${health.shards}`;
  return [
    fact("Lag", flagged(incomplete && !health.missing_shards, lag + behind)),
    (health.shards > 1 || health.missing_shards > 0) && fact("Shards reporting", flagged(health.missing_shards, reporting)),
    (health.checkpoint_time || failures || damaged) && fact("Checkpoint", flagged(failures || damaged, saved + failures + damaged)),
    fact("State", `${count(health.series)} series, ${bytes(health.state_bytes)}`),
  ];
}

function healthCard(slice, overview) {
  const rejected = overview.rejected.reduce((sum, [, n]) => sum + n, 0);
  const ofAll = rejected ? ` (${share(rejected / (rejected + overview.accepted))})` : "";
  const reasons = [...overview.rejected, ...overview.notes].map(([name, n, meaning]) => fact(el("code", name), count(n), meaning));
  return el("section.card", heading("Health"), el("dl",
    slice && sliceFacts(slice, overview.settings),
    overview.health && monitorFacts(overview),
    fact("Events accepted in all", count(overview.accepted)),
    fact("Rejected", flagged(rejected, count(rejected) + ofAll)),
    reasons));
}

function warningNotices({ warnings, warning_count: total }) {
  const lines = warnings.map((warning) => el("p", warning));
  if (total > warnings.length) lines.push(el("p", `${count(total - warnings.length)} more are in the JSON report.`));
  if (lines.length < 3) return lines.map((line) => notice(line));
  return notice(lines[0], expander("more-warnings", `${count(total - 1)} more warnings`, lines.slice(1)));
}

/** A collapsible section that stays open or closed when the page is redrawn. */
function expander(id, summary, children) {
  return el("details", byId(id)?.open ? { id, open: "" } : { id }, el("summary", summary), children);
}

function alarmsView({ alarms, alarm_count: total }, { subject, window }) {
  const inSlice = (alarm) => alarm.metric === subject.metric && alarm.segment === subject.segment &&
    (alarm.kind === "incident" || Object.hasOwn(alarm.windows, window));
  // An arm's decision is in the headline of every slice of that arm.
  const inView = (alarm) => alarm.experiment === subject.experiment && (subject.arms.includes(alarm.arm) || alarm.kind === "incident" && alarm.arm === "all") &&
    (alarm.kind === "roll_back" || inSlice(alarm));
  const links = alarms.filter((alarm) => !inView(alarm)).map(({ experiment, metric, segment, arm, kind, windows }) => {
    const [[window, quantiles]] = Object.entries(windows);
    const when = present([listed(distinct(quantiles).map(percentile)), kind !== "roll_back" && window]).join(", ");
    return el("a", { href: address({ experiment, metric, segment, arm, window }) },
      badge(...ALARM_BADGES[kind]), el("span", seriesName(experiment, metric, segment, arm)), el("span.soft", when));
  });
  return links.length ? linksCard("more-alarms", "Also needs attention", links, total - alarms.length) : null;
}

function linksCard(id, title, links, unlisted, open = ALARMS_OPEN) {
  const more = links.length + unlisted - open;
  const rest = [links.slice(open), unlisted && el("p.soft", `${count(unlisted)} more are in the JSON report.`)];
  return el("section.card.alarms", el("h3", title), links.slice(0, open),
    more > 0 && expander(id, `${count(more)} more`, rest));
}

function waitingView({ rejected, notes, source, incomplete, file }) {
  if (rejected.length) return hero("warn", "Every event so far was rejected", "The reasons are under Health, with what to do.");
  if (notes.some(([name]) => name === "filtered")) return hero("warn", "Every event so far was filtered out", "Check the setting “filter”.");
  if (file) return hero("wait", "There are no events", "“streamq check FILE” shows how the input is read.");
  const topics = source.topics.map((topic) => `“${topic}”`);
  const from = topics.length ? `on the topic${topics.length > 1 ? "s" : ""} ${listed(topics)}` : source.otlp ? `at ${source.otlp}` : "on standard input";
  const detail = incomplete ? `Nothing has been counted: ${incomplete}.` : "The monitor is reading, and nothing has been counted yet.";
  if (!source.example) return hero("wait", `Waiting for spans ${from}`, `${detail} This page fills in by itself.`);
  return hero("wait", `Waiting for events ${from}`, `${detail} This page fills in by itself. An event looks like this:`,
    el("pre", JSON.stringify(source.example)));
}

function tokenView(refused, submit) {
  const input = el("input", { type: "password", "aria-label": "Token", autocomplete: "current-password", required: "" });
  const form = el("form", input, el("button", "Show the reports"));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    submit(input.value.trim());
  });
  const detail = "Enter this monitor's http_token. It is kept until this tab closes.";
  return hero(refused ? "warn" : "plain", refused ? "That token was refused" : "This monitor needs a token", detail, form);
}
