// Builds elements. Strings only ever become text nodes, so an id made of HTML stays text.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.replace(/^on/, ""), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function morph(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) return void (old.data = fresh.data);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  show(old, ...fresh.childNodes);
}

/** Give `parent` these children, changing only what differs, so that focus and selected text survive a refresh.
 *  Old nodes are reused, so the children must carry no listeners. */
export function show(parent, ...children) {
  const fresh = [...html("div", {}, ...children).childNodes];
  const old = [...parent.childNodes];
  fresh.forEach((node, index) => (index < old.length ? morph(old[index], node) : parent.append(node)));
  for (const node of old.slice(fresh.length)) node.remove();
}

export const card = (title, { note, kind = "", tools } = {}, ...body) =>
  html("section", { class: `card ${kind}` },
    html("header", {}, html("div", {}, html("h2", {}, title), note && html("p", { class: "note" }, note)), tools),
    ...body);

export const fact = (label, value, detail) =>
  html("div", { class: "fact" }, html("dt", {}, label), html("dd", {}, value), html("dd", { class: "note" }, detail ?? "\u00a0"));

const TONES = {
  tracking: "good", locked: "good", acquiring: "busy", manoeuvring: "busy", coasting: "warn", lost: "bad", silent: "bad",
  doubtful: "bad",
};

export const badge = (state) => html("span", { class: `badge ${TONES[state] ?? ""}` }, state ?? "unknown");

/** Between visits a track is `lost` after ten minutes, which is no fault. What is overdue is shown apart. */
export const trackState = (state) => (state === "lost" ? "unseen" : state);

export const emptyNote = (...text) => html("p", { class: "empty" }, ...text);

export const pageFont = (pixels) => `${pixels}px ${getComputedStyle(document.body).fontFamily}`;

export const themeColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
