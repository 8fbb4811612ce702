// The drop-down lists that select a slice. The selection is kept in the URL's fragment, which works
// for a file as well as for a server. A `subject` is a group of arms that are shown together.

const LEVELS = ["experiment", "metric", "segment"];
const RANGE_NAMES = { live: "each report", "1h": "last hour", "4h": "last 4 hours", "1d": "last day", "7d": "last week" };

function address(choice) {
  return `#${new URLSearchParams(Object.entries(choice).filter(([, value]) => value))}`;
}

/** If the URL selects nothing, the page opens at an arm to roll back, an incident, or another alarm. */
function firstAlarm({ alarms: [alarm], first_incident: incident }) {
  if (incident && alarm?.kind !== "roll_back") return incident;
  return alarm ? { ...alarm, window: Object.keys(alarm.windows)[0] } : {};
}

const askedFor = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1) || location.search));

/** Returns the slice that the URL asks for, or the nearest that exists, and the options for each list. */
function selectSlice(catalogue, live, defaultChoice = {}) {
  const wanted = Object.keys(askedFor()).length ? askedFor() : defaultChoice;
  const [options, missing] = [{}, []];
  const pick = (name, values, otherwise) => {
    options[name] = values;
    if (values.includes(wanted[name])) return wanted[name];
    if (wanted[name]) missing.push(`${name} “${label(wanted[name])}”`);
    return otherwise;
  };
  let subjects = catalogue.subjects.map(([experiment, metric, segment, arms], index) => ({ experiment, metric, segment, arms, index }));
  for (const level of LEVELS) {
    const value = pick(level, distinct(subjects.map((subject) => subject[level])), subjects[0][level]);
    subjects = subjects.filter((subject) => subject[level] === value);
  }
  const subject = subjects.find(({ arms }) => arms.includes(wanted.arm)) ?? subjects[0];
  // By default an experiment shows all its events, and a live series with one arm its first rolling window.
  const window = pick("window", catalogue.windows, live && subject.arms.length === 1 ? catalogue.windows[0] : "all");
  const range = live ? pick("range", catalogue.ranges, "") : ""; // If it is empty, the server chooses.
  return { subject, window, range, options, groups: subjects, missing };
}

function navigate(selection, change) {
  const { subject, window, range, groups } = selection;
  const { experiment, metric, segment } = subject;
  const choice = { experiment, metric, segment, arm: groups.length > 1 ? subject.arms.at(-1) : "", window, range, ...change };
  // If the new choice lacks the old metric or segment, correct the URL, so that the page does not
  // report as missing something that the reader did not ask for.
  history.pushState(null, "", address(choice));
  const found = selectSlice(state.catalogue, false).subject;
  history.replaceState(null, "", address({ ...choice, metric: found.metric, segment: found.segment }));
  refresh();
}

function picker(name, title, options, chosen) {
  const select = el("select", { name }, options.map(([value, text]) => el("option", { value }, text)));
  select.options[options.findIndex(([value]) => value === chosen)].defaultSelected = true;
  select.addEventListener("change", () => navigate(state.selection, { [name]: select.value }));
  return el("label", el("span", title), select);
}

function pickersView({ subject, window, options, groups }, slice, catalogue) {
  const named = (values) => values.map((value) => [value, value === "" ? "everyone" : label(value, 60)]);
  const spans = groups.map(({ arms }) => {
    const own = arms.filter((arm) => !groups.every((group) => group.arms.includes(arm)));
    return [arms.at(-1), distinct([own[0] ?? arms[0], arms.at(-1)]).map((arm) => label(arm, 24)).join(" … ")];
  });
  return [
    picker("experiment", "Experiment", named(options.experiment), subject.experiment),
    picker("metric", "Metric", named(options.metric), subject.metric),
    (options.segment.length > 1 || subject.segment) && picker("segment", "Segment", named(options.segment), subject.segment),
    groups.length > 1 && picker("arm", "Arms", spans, subject.arms.at(-1)),
    picker("window", "Window", options.window.map((name) => [name, name === "all" ? "all" : `last ${name}`]), window),
    options.range && picker("range", "Charts", options.range.map((name) => [name, RANGE_NAMES[name]]), slice.range),
    catalogue.subjects.length > 1 && el("a", { href: address({ view: "all" }) }, "All series"),
  ];
}
