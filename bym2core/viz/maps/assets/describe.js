// An area in words and numbers: the tooltip and the panel.

const MOST_NEIGHBOURS = 60;

function formatNumber(value, decimals) {
  if (Number.isNaN(value)) return "–";
  // A small value keeps two digits, and is never shown as 0.
  const small = !Number.isInteger(value) && Math.abs(value) < 10 ** (1 - decimals);
  const digits = small
    ? { maximumSignificantDigits: 2, notation: Math.abs(value) < 1e-6 ? "scientific" : "standard" }
    : { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (value + 0).toLocaleString("en-US", digits).replace("-", "−");
}

function formatValue(layer, value) {
  if (Number.isNaN(value)) return "–";
  if (layer.scale === "probability") {
    return value > 0.999 ? "> 99.9%" : value < 0.001 ? "< 0.1%" : `${(100 * value).toFixed(1)}%`;
  }
  const decimals = layer.scale === "ratio" ? Math.max(layer.decimals, 2) : layer.decimals;
  // Next to a spread that is far wider, a difference this small is as good as 0.
  if (layer.scale === "difference" && Math.abs(value) < 10 ** (1 - decimals)) {
    return Number(value.toFixed(decimals)).toFixed(decimals).replace("-", "−");
  }
  return formatNumber(value, decimals);
}

function row(title, value, interval) {
  const cell = element("td", {}, element("b", {}, value), interval && element("small", {}, interval));
  return element("tr", {}, element("th", { scope: "row" }, title), cell);
}

function layerRow(data, layer, area) {
  if (data.kind === "preview") return null;
  if (data.kind === "neighbours") {
    const { labels, members } = layer.classes("equal");
    return row(layer.title, labels[members[area]] || "Not in the graph");
  }
  const ends = layer.lower && [layer.lower[area], layer.upper[area]];
  const interval = ends && !ends.some(Number.isNaN) && ends.map((end) => formatValue(layer, end)).join(" to ");
  return row(layer.title, formatValue(layer, layer.values[area]), interval);
}

function heading(data, area) {
  const name = data.nameOf(area), id = data.ids[area];
  return element("div", { class: "bym2-name" }, element("strong", {}, name), name !== id && element("small", {}, id));
}

function remarks(data, area) {
  const notes = [];
  if (data.noData.has(area)) notes.push("This area has no data of its own.");
  if (!data.shapes.placed(area)) notes.push("This area has no shape to draw.");
  return notes.map((note) => element("p", { class: "bym2-remark" }, note));
}

function tooltipOf(data, layers, area) {
  const rows = [...new Set(layers)].map((layer) => layerRow(data, layer, area));
  if (data.kind === "neighbours") rows.push(row("Neighbours", String(data.neighboursOf(area).length)));
  return [heading(data, area), element("table", {}, ...rows), ...remarks(data, area)];
}

function panelOf(data, state, layer, select) {
  const area = state.selected;
  const close = element("button", { class: "bym2-close", "aria-label": "Close", click: () => select(-1) }, "×");
  const details = data.details.map(({ title, values, decimals }) =>
    row(title, decimals === undefined ? values[area] || "–" : formatNumber(values[area], decimals)),
  );
  const rows = data.layers.map((each) => layerRow(data, each, area));
  const parts = [close, heading(data, area), ...remarks(data, area), element("table", {}, ...rows, ...details)];
  if (!data.linked) return parts;

  const { members, colours } = layer.classes(state.scheme);
  const buttons = state.neighbours.slice(0, MOST_NEIGHBOURS).map((other) => {
    const value = data.kind === "choropleth" && element("b", {}, formatValue(layer, layer.values[other]));
    const name = element("span", {}, data.nameOf(other));
    const attributes = { class: "bym2-neighbour", title: data.ids[other], click: () => select(other, true) };
    return element("button", attributes, swatch(colours[members[other]] || data.noValue), name, value);
  });
  const count = state.neighbours.length;
  const title = count ? `Neighbours (${count}${count > buttons.length ? `, the first ${buttons.length} shown` : ""})` : "No neighbours";
  return [...parts, element("h2", {}, title), ...buttons];
}
