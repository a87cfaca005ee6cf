// Build parts of a page. Text is only ever set as text.

export const byId = (id) => document.getElementById(id);

export function setText(id, text) {
  const node = byId(id);
  if (node.textContent !== text) node.textContent = text; // Or a screen reader would repeat it.
}

export function element(tag, text, className = "", ...children) {
  const node = Object.assign(document.createElement(tag), { textContent: text, className });
  node.append(...children.filter(Boolean));
  return node;
}

export const tableRows = (rows) => rows.map(([name, cells, className]) => element("tr", "", className,
  Object.assign(element("th", name), { scope: "row" }), ...[cells].flat().map((cell) => element("td", cell))));

export const fillTable = (id, rows) => byId(id).replaceChildren(...tableRows(rows));

export function addShape(parent, tag, attributes, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// With a view box, a drawing shrinks to the paper and is not cut off.
export function setSize(svg, width, height) {
  svg.setAttribute("height", height);
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
}
