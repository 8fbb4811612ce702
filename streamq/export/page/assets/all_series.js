// The list of all series, worst first. Its search box is made once, so that typing survives a refresh.

const ROWS_AT_ONCE = 50;
let rowsShown = ROWS_AT_ONCE;

function departure(change) {
  if (!change) return UNKNOWN;
  const [quantile, size] = change;
  return quantile === null ? `${points(size)} points of failures` : `${lift(size)} at ${percentile(quantile)}`;
}

function seriesRow([experiment, metric, segment, arm, problem, events, estimates, rate, change], { units }, columns) {
  const name = seriesName(experiment !== "default" && experiment, metric, segment, arm !== "all" && arm);
  const unit = Object.hasOwn(units, metric) ? units[metric] : "";
  return [
    el("a", { href: address({ experiment, metric, segment, arm }) }, name),
    problem ? badge(...ALARM_BADGES[problem]) : el("span.soft", events ? "" : "no events"),
    ...(columns.normal ? [departure(change)] : []),
    ...estimates.map((estimate) => withUnit(estimate, unit)),
    ...(columns.failures ? [percent(rate)] : []),
    count(events),
  ];
}

function drawAllSeries() {
  const { overview, series } = state;
  byId("all").hidden = !series;
  if (!series) return;
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const found = series.rows.filter((row) => words.every((word) => row.slice(0, 4).join(" ").toLowerCase().includes(word)));
  const columns = { normal: series.rows.some((row) => row[8]), failures: series.rows.some((row) => row[7] !== null) };
  const headings = present(["Series", "Status", columns.normal && "Against normal",
    overview.settings.quantiles.map(percentile), columns.failures && "Failures", "Events"]);
  const left = found.length - rowsShown;
  show("rows", found.length ? table(headings, found.slice(0, rowsShown).map((row) => seriesRow(row, overview, columns))) : el("p.soft", "No series matches."));
  Object.assign(byId("more"), { hidden: left <= 0, textContent: `Show more (${count(Math.max(left, 0))} left)` });
}

function allSeriesHeadline({ rows, window }, { incomplete }, stale) {
  const troubled = rows.filter((row) => row[4] && row[4] !== "recurring").length;
  const total = `${count(rows.length)} series`;
  const title = troubled ? `${count(troubled)} of ${total} ${troubled > 1 ? "need" : "needs"} attention` : `No problem found in ${total}`;
  const detail = `The worst come first. The figures are for ${window === "all" ? "all the events" : `the last ${window}`}.`;
  if (incomplete) return hero("warn", "No verdict while events are missing", `The report is incomplete: ${incomplete}. ${detail}`);
  return stale ? hero("wait", `Last known: ${title}`, detail) : hero(troubled ? "bad" : "plain", title, detail);
}

function showRows(rows) {
  rowsShown = rows;
  drawAllSeries();
}

byId("search").addEventListener("input", () => showRows(ROWS_AT_ONCE));
byId("more").addEventListener("click", () => showRows(rowsShown + 4 * ROWS_AT_ONCE));
