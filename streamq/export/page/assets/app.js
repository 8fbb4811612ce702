// The entry point. It fetches the chosen slice (the data for one screen) and draws it, and on a
// live page repeats that on a timer.

const embedded = JSON.parse(byId("data").textContent);
const source = embedded ? fileSource(embedded) : liveSource();
let state = {};
let [latestRefresh, timer, pointer] = [0, null, null];

/** Returns the next state, fetching only the parts that have changed. */
async function load() {
  const overview = await source.overview();
  const madeAt = Date.now() - 1000 * overview.age;
  const current = state.catalogue && state.catalogue.version === overview.catalogue;
  const catalogue = current ? state.catalogue : await source.catalogue();
  if (!catalogue.subjects.length) return { overview, madeAt, catalogue };
  if (askedFor().view === "all") return { overview, madeAt, catalogue, series: await source.allSeries() };
  const defaultChoice = state.defaultChoice ?? firstAlarm(overview);
  const selection = selectSlice(catalogue, source.live, defaultChoice);
  const name = JSON.stringify([overview.now, selection.subject, selection.window, selection.range]);
  const slice = name === state.name ? state.slice : markClipped(await source.slice(selection));
  return { overview, madeAt, catalogue, defaultChoice, selection, name, slice };
}

async function refresh() {
  const thisRefresh = ++latestRefresh;
  clearTimeout(timer);
  const next = await load().catch((failure) => (failure.status === 401 ? { failure } : { ...state, failure }));
  if (thisRefresh !== latestRefresh) return; // A later refresh has superseded this one.
  const changed = next.slice !== state.slice;
  state = next;
  const seconds = Math.min(Math.max(state.overview?.settings.interval ?? 1, 1), 5);
  if (source.live && state.failure?.status !== 401) timer = setTimeout(refresh, 1000 * seconds);
  drawStatus();
  drawAllSeries();
  if (changed) drawSlice();
}

const age = () => (Date.now() - state.madeAt) / 1000;

function isStale() {
  if (!source.live || !state.overview) return false;
  return age() > Math.max(3 * state.overview.settings.interval, 15);
}

function statusView() {
  const { overview, failure } = state;
  if (!source.live) return el("span.soft", overview && label(overview.file.inputs.join(", "), 60));
  if (!overview) return null;
  if (failure) return badge("warn", "Not connected");
  if (isStale()) return badge("warn", "Stale");
  return overview.incomplete ? badge("warn", "Incomplete") : badge("good", "Live");
}

function noticesView() {
  const { overview, failure, selection, slice } = state;
  if (!overview) return null;
  const why = failure ? "The monitor is not answering with reports." : "The monitor has stopped making reports.";
  return [
    (failure || isStale()) && notice(`${why} These numbers are ${duration(Math.max(Math.round(age()), 1))} old.`),
    selection?.missing.length && notice(`There is no ${selection.missing[0]} here, so another is shown.`),
    slice?.idle && source.live && notice(`These series have had no events in the last ${slice.idle}.`),
  ];
}

function headlineView() {
  const { overview, failure, slice, series } = state;
  if (series) return allSeriesHeadline(series, overview, isStale());
  if (slice) return verdictView(slice, overview, isStale());
  if (overview) return waitingView(overview);
  if (failure.status === 401) {
    return tokenView(source.hasToken(), (token) => {
      source.useToken(token);
      refresh();
    });
  }
  if (failure.status === 503) {
    return hero("wait", "Waiting for the monitor to start", "It is connecting to its input and restoring its state.");
  }
  return hero("warn", "The monitor is not answering", "This page keeps trying.");
}

function drawStatus() {
  const { overview, selection, slice } = state;
  const focused = document.activeElement?.closest("#pickers select")?.name;
  show("pickers", selection && pickersView(selection, slice, state.catalogue));
  if (focused) document.querySelector(`#pickers [name=${focused}]`)?.focus({ preventScroll: true });
  show("pulse", statusView());
  show("notices", noticesView());
  show("verdict", headlineView());
  show("alerts", overview && (overview.file?.replay ? replayView(overview.file) : alertsView(overview, state.catalogue)));
  show("warnings", overview && warningNotices(overview));
  show("alarms", selection && alarmsView(overview, selection));
  show("health", overview && healthCard(slice, overview));
  document.body.classList.toggle("stale", isStale());
  document.title = `${document.querySelector("h1").textContent} · streamq`;
}

function drawSlice() {
  const { overview, slice } = state;
  const cards = slice && overview.settings.quantiles.map((_, q) => quantileCard(slice, q, overview));
  byId("quantiles").replaceChildren(...present([cards, slice && failureCard(slice, overview)]));
  byId("distribution").replaceChildren(...present([slice && distributionCard(slice)]));
  show("marks", slice && marksLegend(slice));
  show("incidents", slice && incidentsCard(slice, overview));
  show("checks", slice && [objectivesCard(slice), baselinesCard(slice)]);
  show("tables", slice && numberTables(slice));
  show("key", slice && footnoteView(slice, overview));
  byId("numbers").hidden = !slice;
  drawCharts();
}

function drawCharts() {
  document.querySelectorAll(".chart").forEach(drawChart);
  showTooltip(pointer);
}

function trackPointer(event) {
  pointer = event.type === "pointerleave" ? null : { x: event.clientX, y: event.clientY };
  showTooltip(pointer);
}

document.addEventListener("pointermove", trackPointer);
document.addEventListener("pointerdown", trackPointer);
document.documentElement.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && trackPointer(event));
window.addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
new ResizeObserver(drawCharts).observe(document.querySelector("main"));
refresh();
