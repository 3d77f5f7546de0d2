// The legend under each pane.

const MOST_LABELS = 12;

function legendOf(data, layer, state) {
  const classes = layer.classes(state.scheme);
  const parts = [];
  if (data.kind === "choropleth") {
    if (classes.counts.some(Boolean)) parts.push(colourBar(classes));
  } else {
    classes.labels.forEach((label, member) => {
      const count = classes.counts[member];
      if (count) parts.push(key(swatch(classes.colours[member]), `${label} (${formatNumber(count, 0)})`));
    });
  }
  if (classes.members.includes(-1)) {
    parts.push(key(swatch(data.noValue), data.kind === "neighbours" ? "Not in the graph" : "No value"));
  }
  if ((layer.noData ?? data.noData).size) parts.push(key(swatch("#e9eaec", "hatch"), "No data"));
  if (state.marking && layer.testable) parts.push(key(swatch("#e9eaec", "dots"), `Interval covers ${layer.centre}`));
  if (data.kind === "neighbours") {
    for (const [name, style] of Object.entries(LINK_STYLES)) {
      if (!data[name].length) continue;
      const line = element("span", { class: "bym2-line" });
      line.style.borderTop = `${Math.max(style.width, 2)}px ${style.dash.length ? "dashed" : "solid"} ${style.colour}`;
      parts.push(key(line, `${style.label}s (${formatNumber(data[name].length / 2, 0)})`));
    }
  }
  return parts;
}

function colourBar({ colours, labels, counts }) {
  const named = labels.length === colours.length;
  const every = Math.ceil(colours.length / MOST_LABELS);
  const cells = colours.map((colour, member) => {
    const label = member % every === 0 && labels[member] && element("span", {}, labels[member]);
    const cell = element("div", { class: "bym2-class", title: `Areas: ${formatNumber(counts[member], 0)}` }, label);
    cell.style.borderTopColor = colour;
    return cell;
  });
  const bar = element("div", { class: `bym2-bar ${named ? "bym2-named" : "bym2-breaks"}` }, ...cells);
  const longest = Math.max(...labels.map((label) => label.length));
  bar.style.width = `${Math.min(colours.length, MOST_LABELS) * Math.max(36, 7 * longest + 6)}px`;
  bar.classList.toggle("bym2-long", longest > 5);
  return bar;
}

function swatch(colour, marking) {
  const canvas = element("canvas", { class: "bym2-swatch", width: 32, height: 24 });
  const context = canvas.getContext("2d");
  context.scale(2, 2);
  for (const fill of marking ? [colour, pattern(context, marking, 2)] : [colour]) {
    context.fillStyle = fill;
    context.fillRect(0, 0, 16, 12);
  }
  return canvas;
}

function key(symbol, label) {
  return element("span", { class: "bym2-key" }, symbol, label);
}
