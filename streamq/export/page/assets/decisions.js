// Builds the views of the report's decisions and alerts. Their sentences are the report's own.

const DECISIONS = {
  roll_back: { tone: "bad", name: "Roll back", title: (arm) => `Roll back ${arm}` },
  wait: { tone: "wait", name: "Wait", title: (arm) => `Wait before promoting ${arm}` },
  promote: { tone: "good", name: "Promote", title: (arm) => `Promote ${arm}` },
};
const ALERTS = {
  arm_regression: ["bad", "Regression"],
  baseline_regression: ["bad", "Incident"],
  objective_breached: ["bad", "Objective breached"],
  sample_ratio_mismatch: ["warn", "Sample ratio mismatch"],
};

/** Formats a sentence that may quote names from events. */
const sentence = (text) => label(text, 1000);

/** Active arms come first, and among them the most urgent decision. */
function byUrgency(decisions) {
  const rank = ({ decision }) => Object.keys(DECISIONS).indexOf(decision);
  return [...decisions].sort((a, b) => b.active - a.active || rank(a) - rank(b));
}

function decisionScope({ arm, control, started, active }, { file }) {
  const since = started && (file?.step ?? 1) ? `, since ${moment(started, file && "UTC")}` : "";
  return el("p.soft", `Against ${label(control)}, over all metrics and segments${since}.`,
    !active && ` ${label(arm)} has had no recent events, so this run may be over.`);
}

function otherDecision({ arm, decision, reason, active }) {
  const { tone, name } = DECISIONS[decision];
  return el("p.aside", badge(active ? tone : "wait", name + (active ? "" : ", inactive")), " ", el("b", label(arm)), " ", sentence(reason));
}

/** The headline: the most urgent decision among the slice's arms, the others, and the slice's own finding. */
function decisionView(slice, overview, stale) {
  const [lead, ...others] = byUrgency(slice.decisions);
  const { tone, title } = DECISIONS[lead.decision];
  const past = stale ? "Last known: " : !lead.active && !overview.file ? "Last run: " : "";
  const [, finding, detail] = headline(slice, overview);
  const incident = !stale && lead.decision !== "roll_back" && incidentHeadline(slice);
  if (incident) return hero(...incident, slice.decisions.map(otherDecision), period(slice, overview));
  return hero(past ? "wait" : tone, past + title(label(lead.arm)), sentence(lead.reason),
    decisionScope(lead, overview), others.map(otherDecision),
    el("p.aside", el("span.soft", "In this view: "), el("b.finding", finding), ". ", detail),
    caution(slice, "comparisons"), period(slice, overview));
}

function alertsView({ alerts, alert_count: total, file }, catalogue) {
  if (!total) return null;
  const links = alerts.map(({ alert, experiment, metric, arm, started, summary }) => {
    const window = alert === "baseline_regression" ? catalogue.windows[0] : "";
    return el("a", { href: address({ experiment, metric, arm, window }) },
      badge(...ALERTS[alert]), el("span", seriesName(experiment, metric, arm)),
      el("span.soft", `since ${moment(started, file && "UTC")}`), el("span.summary", sentence(summary)));
  });
  return linksCard("more-alerts", total > 1 ? `${count(total)} active alerts` : "Active alert", links, total - alerts.length);
}

/** Every change of decision and every alert of a replay, in order of time. */
function replayView({ replay: { decisions, alerts }, unlisted }) {
  const entry = (place, mark, when, text) => el("a", { href: address(place) },
    badge(...mark), el("span", seriesName(place.experiment, place.metric, place.arm)), el("span.soft", when), el("span.summary", sentence(text)));
  const entries = [
    ...decisions.map(({ time, experiment, metric, arm, decision, reason }) =>
      [time, entry({ experiment, metric, arm }, [DECISIONS[decision].tone, DECISIONS[decision].name], moment(time, "UTC"), reason)]),
    ...alerts.map(({ alert, experiment, metric, arm, started, ended, summary }) =>
      [started, entry({ experiment, metric, arm }, [ALERTS[alert][0], `Alert: ${ALERTS[alert][1].toLowerCase()}`],
        `${moment(started, "UTC")} to ${ended ? moment(ended, "UTC") : "the end"}`, summary)]),
  ].sort(([a], [b]) => a - b).map(([, link]) => link);
  if (!entries.length) return el("section.card.alarms", el("h3", "Nothing would have paged, and no arm was compared"));
  return linksCard("more-alerts", `What would have happened: ${counted(alerts.length, "alert")}`, entries, unlisted, 12);
}
