// Building and updating the document. Strings only ever become text nodes and attribute values.

const byId = id => document.getElementById(id);

// h makes an element. Its "act" is called on a click, and its "key" tells it from its siblings.
function h(tag, { act, key, style, ...attributes }, ...children) {
  const element = Object.assign(document.createElement(tag), { act, key });
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const [name, value] of Object.entries(style ?? {})) element.style.setProperty(name, value);
  element.append(...present(children));
  return element;
}

const present = children => children.flat(Infinity).filter(child => child || child === 0);

// patch makes a parent's children like the wanted ones in place, so that focus and selected text survive an update.
function patch(parent, children) {
  const wanted = present(children), keys = new Set(wanted.map(child => child.key));
  for (const old of [...parent.childNodes]) if (old.key && !keys.has(old.key)) old.remove();
  wanted.forEach((next, i) => {
    const here = parent.childNodes[i] ?? null;
    const old = next.key ? [...parent.childNodes].slice(i).find(child => child.key === next.key) : here;
    if (!old || old.key !== next.key || old.nodeName !== next.nodeName) return void parent.insertBefore(next, here);
    if (old !== here) parent.insertBefore(old, here);
    if (old.nodeType !== Node.TEXT_NODE) return patchElement(old, next);
    if (old.data !== next.data) old.data = next.data;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function patchElement(old, next) {
  old.act = next.act;
  for (const name of old.getAttributeNames()) if (name !== "open" && !next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  patch(old, [...next.childNodes]);
}

// text isolates a peer's words, so that their writing direction cannot reorder what is around them.
const text = words => words && h("bdi", {}, words);
const note = words => words && h("small", {}, text(words));
const spaced = word => word.replaceAll("_", " ");
const count = number => number.toLocaleString("en");
const state = (tone, word) => h("span", { class: "state " + tone }, spaced(word));

function clock(time) {
  const date = new Date(time), today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString("en-GB") : date.toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
}

function span(from, to) {
  const seconds = Math.max(0, Math.round((new Date(to) - new Date(from)) / 1000));
  const units = [[Math.floor(seconds / 86400), "d"], [Math.floor(seconds / 3600) % 24, "h"], [Math.floor(seconds / 60) % 60, "m"], [seconds % 60, "s"]];
  const first = units.findIndex(([amount, unit]) => amount > 0 || unit === "s");
  return units.slice(first, first + 2).map(unit => unit.join("")).join(" ");
}

// table draws a row for each item. columns maps each heading to the function that fills its cell.
function table(items, keyOf, columns, empty, open) {
  if (!items?.length) return empty && h("p", { class: "quiet" }, empty);
  const headings = Object.keys(columns);
  const cell = (item, heading, i) => {
    const content = columns[heading](item);
    return h("td", { "data-label": heading }, h("div", {}, open && i === 0 ? h("button", { class: "open", "aria-haspopup": "dialog" }, content) : content));
  };
  return h("table", {},
    h("thead", {}, h("tr", {}, headings.map(heading => h("th", { scope: "col" }, heading)))),
    h("tbody", {}, items.map(item => h("tr", { key: keyOf(item), act: open && (() => open(item)) }, headings.map((heading, i) => cell(item, heading, i))))));
}

const facts = pairs => h("dl", {}, Object.entries(pairs).map(([name, value]) => value && [h("dt", {}, name), h("dd", {}, value)]));
