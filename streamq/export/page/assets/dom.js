// Helpers that build DOM elements. A string only ever becomes a text node or an attribute value,
// never markup, so labels from events cannot inject HTML.

function populate(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

const present = (nodes) => nodes.flat(Infinity).filter(Boolean);
const byId = (id) => document.getElementById(id);

/** An HTML element, as in `el("p.note", "text")` or `el("a", {href}, "text")`. */
function el(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  const element = populate(document.createElement(tag), attributes, children);
  if (classes.length) element.classList.add(...classes);
  return element;
}

function svg(tag, attributes, ...children) {
  return populate(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replaces a region's content only if it has changed, so that focus and text selection survive. */
function show(id, ...children) {
  const region = byId(id);
  const next = populate(region.cloneNode(), {}, children);
  if (!region.isEqualNode(next)) region.replaceChildren(...next.childNodes);
}

function table(headings, rows) {
  const head = el("tr", headings.map((text) => el("th", { scope: "col" }, text)));
  const body = rows.map((cells) => el("tr", cells.map((cell) => el("td", cell))));
  return el("div.scroll", el("table", el("thead", head), el("tbody", body)));
}

const ICONS = {
  bad: "M12 3 22 20H2ZM12 10v4M12 17v.1",
  warn: "M12 2 22 12 12 22 2 12ZM12 8v5M12 16v.1",
  good: "M12 3a9 9 0 1 0 .01 0M8 12.5l3 3 5-6",
  wait: "M12 3a9 9 0 1 0 .01 0M12 7v5l3 2",
  plain: "M12 3a9 9 0 1 0 .01 0M12 11v5M12 8v.1",
};

/** Each tone (bad, warn, good, wait, plain) has its own shape, so that it can be told without colour. */
function icon(tone) {
  const attributes = { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: ICONS[tone] }));
}

const badge = (tone, text) => el(`span.badge.${tone}`, icon(tone), text);
