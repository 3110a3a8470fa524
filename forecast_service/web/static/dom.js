// Building the page. Names come from users' files, so they only ever become text nodes.

export const byId = (id) => document.getElementById(id);

const isShown = (child) => child != null && child !== false && child !== "";

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter(isShown));
  return made;
}

/** Replaces the children, and keeps the keyboard's place if a new one has the id of the one in focus. */
export function fill(parent, ...children) {
  const focused = parent.contains(document.activeElement) && document.activeElement.id;
  parent.replaceChildren(...children.flat().filter(isShown));
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

/** Shows a message, or hides the element if there is none. A screen reader hears only a change. */
export function say(target, text, tone = "") {
  if (target.textContent !== (text || "")) target.textContent = text || "";
  target.hidden = !text;
  target.dataset.tone = tone;
}

export function table(headings, rows) {
  const cell = (text, column) => element(column ? "td" : "th", column ? {} : { scope: "row" }, text);
  const head = headings.map((text) => element("th", { scope: "col" }, text));
  return element(
    "table",
    {},
    element("thead", {}, element("tr", {}, head)),
    element(
      "tbody",
      {},
      rows.map((row) => element("tr", {}, row.map(cell))),
    ),
  );
}

export const note = (text) => element("p", { className: "note" }, text);

/** The service writes its notes as clauses. */
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1).replace(/\.?$/, ".")}`;

/** What a reader must know before relying on a result, each once. */
export const caveats = (texts) =>
  texts.length > 0 &&
  element(
    "ul",
    { className: "caveats", ariaLabel: "Caveats" },
    [...new Set(texts)].map((text) => element("li", {}, sentence(text))),
  );
