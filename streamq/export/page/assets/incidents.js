// Shows a slice's incidents, blips and new builds: as a list, and as marks on the charts.

const INCIDENT_KINDS = {
  regression: ["bad", "Incident"],
  recurring: ["warn", "Recurring"],
  blip: ["wait", "Blip"],
};

const openIncident = (slice) => slice.incidents.find((one) => one.kind === "regression" && one.ended === null);

function incidentHeadline(slice) {
  const incident = !slice.incomplete && openIncident(slice);
  if (!incident) return null;
  const what = incident.quantile === null ? "fails more often" : "is worse";
  const name = label(slice.experiments.length && incident.arm !== "all" ? incident.arm : incident.metric);
  return ["bad", `${name} ${what} than normal`, sentence(incident.summary)];
}

/** The newest first. Blips come after the others, since they need no one's attention. */
function incidentsCard(slice, { file, now }) {
  if (!slice.incidents.length) return null;
  const newest = [...slice.incidents].reverse().sort((a, b) => (a.kind === "blip") - (b.kind === "blip"));
  const entries = newest.map(({ kind, arm, onset, ended, summary }) => {
    const length = kind === "blip" ? "" : `, for ${duration((ended ?? now) - onset)}${ended ? "" : " so far"}`;
    return el("div.entry", badge(...INCIDENT_KINDS[kind]), slice.arms.length > 1 && arm !== "all" && el("span", label(arm)),
      el("span.soft", moment(onset, file && "UTC") + length), el("span.summary", sentence(summary)));
  });
  return linksCard("more-incidents", "Incidents and blips", entries, 0);
}

/** What a chart of the signal at `index` shows behind its lines. The failure rate comes last. */
function backdrop(slice, index, { now }) {
  const [middle, lower, upper] = slice.normal.at(index) ?? [];
  return {
    normal: middle && { x: slice.times, middle, lower, upper },
    incidents: slice.incidents.map(({ kind, onset, ended }) => ({ kind, from: onset, to: ended ?? now })),
    builds: slice.builds,
  };
}

/** Explains the marks that the charts have. */
function marksLegend(slice) {
  const shown = ([from, to]) => (to ?? Infinity) >= slice.times[0] && from <= slice.times.at(-1);
  const kinds = distinct(slice.incidents.filter((one) => shown([one.onset, one.ended])).map((one) => one.kind));
  const whose = slice.arms.length > 1 && !slice.builds.length ? ` for ${label(slice.arms[0].name)}` : "";
  const entries = kinds.map((kind) => [kind, INCIDENT_KINDS[kind][1].toLowerCase()]);
  if (slice.normal.some(([, , upper]) => known(upper).length)) entries.unshift(["normal", `normal range${whose}`]);
  if (slice.builds.some(([time]) => shown([time, time]))) entries.push(["build", "new build"]);
  return entries.map(([kind, text]) => el("span.soft", el(`i.key.${kind}`), text));
}
