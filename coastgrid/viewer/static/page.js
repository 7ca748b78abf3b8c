// What all parts of the page share. Text enters the page only as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(name, attributes = {}, ...children) {
  return filled(document.createElement(name), attributes, children);
}

export function shape(name, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);
}

function filled(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}

export const note = (text) => element("p", { class: "note" }, text);
export const key = (colour, text) =>
  element("span", { class: "key" }, element("i", { style: `background: ${colour}` }), text);
export const address = (path, query) => `${path}?${new URLSearchParams(query)}`;

export async function ask(path, query = {}) {
  const reply = await fetch(address(path, query)).catch(() => {
    throw new Error("The viewer does not answer. Is `coastgrid view` still running?");
  });
  const content = await reply.json().catch(() => ({}));
  if (!reply.ok) throw new Error(content.error ?? `The viewer answers ${reply.status}.`);
  return content;
}

export function number(value, digits) {
  if (value === null || value === undefined) return "–";
  const form = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  return value.toLocaleString("en", form).replace("-", "−");
}
