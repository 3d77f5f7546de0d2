// What goes on the sheets: the areas, their markings, the links and the highlight.

const INK = "#1c2330";
const SPECK_PIXELS = 2.5;
const BORDER_PIXELS = 9;
const LINK_STYLES = {
  links: { label: "Link", colour: "#3577b5", width: 1, dash: [] },
  added: { label: "Added link", colour: "#009e73", width: 3.5, dash: [] },
  removed: { label: "Removed link", colour: "#d55e00", width: 2.5, dash: [5, 4] },
};

// A dark mark with a light edge, which shows on every class colour.
function pattern(context, kind, density = 1) {
  const side = kind === "hatch" ? 6 : 5;
  const pixels = Math.round(side * density);
  const tile = element("canvas", { width: pixels, height: pixels }).getContext("2d");
  tile.scale(pixels / side, pixels / side);
  for (const [colour, shift] of [["rgba(255,255,255,.75)", 1], ["rgba(28,35,48,.8)", 0]]) {
    tile.fillStyle = tile.strokeStyle = colour;
    tile.beginPath();
    if (kind === "hatch") {
      for (const start of [-side, 0, side]) {
        tile.moveTo(start + 1.4 * shift - 1, side + 1);
        tile.lineTo(start + 1.4 * shift + side + 1, -1);
      }
      tile.stroke();
    } else {
      tile.arc(2.5, 2.5, 0.9 + 0.6 * shift, 0, 2 * Math.PI);
      tile.fill();
    }
  }
  const made = context.createPattern(tile.canvas, "repeat");
  made.setTransform(new DOMMatrix().scale(1 / density));
  return made;
}

function paintAreas(sheet, data, layer, state) {
  const { context, density } = sheet;
  const { members, colours } = layer.classes(state.scheme);
  const noData = layer.noData ?? data.noData;
  const colourOf = (area) => colours[members[area]] || data.noValue;
  const extents = Float32Array.from(members, (_, area) => sheet.extent(area));

  // Areas of a pixel or two are squares, and go first so that they cover no larger area.
  extents.forEach((extent, area) => {
    if (extent < 0 || extent >= SPECK_PIXELS) return;
    const side = Math.max(extent, 1) + 0.5;
    context.fillStyle = colourOf(area);
    context.fillRect(sheet.x(area) - side / 2, sheet.y(area) - side / 2, side, side);
  });
  // Each fill is edged in its own colour, or the background would show through the seams.
  context.lineWidth = 0.9 / density;
  extents.forEach((extent, area) => {
    if (extent < SPECK_PIXELS) return;
    sheet.trace(area);
    context.fillStyle = context.strokeStyle = colourOf(area);
    context.fill("evenodd");
    context.stroke();
  });

  const mark = (kind, marked) => {
    context.fillStyle = pattern(context, kind, density);
    extents.forEach((extent, area) => {
      if (extent < 0 || !marked(area)) return;
      sheet.trace(area);
      context.fill("evenodd");
    });
  };
  if (state.marking && layer.testable) mark("dots", (area) => layer.covers(area) && !noData.has(area));
  if (noData.size) mark("hatch", (area) => noData.has(area));

  // Borders fade out as areas shrink, so that they never bury the colours.
  const plain = data.kind === "preview";
  context.strokeStyle = data.kind === "neighbours" ? "#fff" : INK;
  extents.forEach((extent, area) => {
    if (extent < (plain ? SPECK_PIXELS : BORDER_PIXELS)) return;
    const strength = data.kind === "neighbours" ? 3 : plain ? 1.5 : 1;
    context.globalAlpha = strength * Math.min(0.26, 0.04 + extent / 200) * Math.min(density, 1.25);
    sheet.trace(area);
    context.stroke();
  });
  context.globalAlpha = 1;
  if (data.kind === "neighbours") paintGraph(sheet, data, colourOf);
  if (layer.outlined) paintBands(sheet, data.bands);
}

function paintGraph(sheet, data, colourOf) {
  const { context, shapes, size } = sheet;
  for (const [name, style] of Object.entries(LINK_STYLES)) {
    const pairs = data[name];
    context.strokeStyle = context.fillStyle = style.colour;
    context.lineWidth = name === "links" ? style.width / sheet.density : style.width;
    context.setLineDash(style.dash);
    for (let i = 0; i < pairs.length; i += 2) {
      const from = pairs[i], to = pairs[i + 1];
      if (!shapes.placed(from) || !shapes.placed(to)) continue;
      const x1 = sheet.x(from), y1 = sheet.y(from), x2 = sheet.x(to), y2 = sheet.y(to);
      if (Math.max(x1, x2) < 0 || Math.min(x1, x2) > size.x || Math.max(y1, y2) < 0 || Math.min(y1, y2) > size.y) continue;
      const length = Math.hypot(x2 - x1, y2 - y1);
      if (name === "links" && length < 1) continue;
      context.globalAlpha = name === "links" ? Math.min(0.9, 0.2 + length / 30) : 1;
      context.beginPath();
      context.moveTo(x1, y1);
      context.lineTo(x2, y2);
      context.stroke();
      if (name === "links" && length < 20) continue;
      // An edited link always has its ends drawn, so that it shows however short it is.
      const radius = 1 + style.width;
      context.beginPath();
      context.arc(x1, y1, radius, 0, 2 * Math.PI);
      context.moveTo(x2, y2);
      context.arc(x2, y2, radius, 0, 2 * Math.PI);
      context.fill();
    }
  }
  context.globalAlpha = 1;
  context.setLineDash([]);
  for (const area of data.ringed) {
    context.beginPath();
    context.arc(sheet.x(area), sheet.y(area), 10, 0, 2 * Math.PI);
    strokeTwice(context, INK, 3.5, colourOf(area), 2);
  }
}

function strokeTwice(context, under, underWidth, over, overWidth) {
  Object.assign(context, { strokeStyle: under, lineWidth: underWidth }).stroke();
  Object.assign(context, { strokeStyle: over, lineWidth: overWidth }).stroke();
}

function paintHighlight(sheet, state) {
  const edge = (area, width) => {
    if (area < 0 || sheet.extent(area) < 0) return;
    sheet.trace(area);
    strokeTwice(sheet.context, "#fff", width + 1.6, INK, width);
  };
  state.neighbours.forEach((area) => edge(area, 0.8));
  edge(state.hovered, 1.5);
  edge(state.selected, 3);
}

// The bands' outlines, and each one's number.
function paintBands(sheet, { shapes, numbers }) {
  const { context } = sheet, view = Object.assign(Object.create(sheet), { shapes });
  const shown = [...numbers.keys()].filter((band) => shapes.placed(band) && view.extent(band) >= 0);
  Object.assign(context, { strokeStyle: INK, lineWidth: 1.3 });
  for (const band of shown) {
    view.trace(band);
    context.stroke();
  }
  Object.assign(context, { font: "bold 13px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(context, { strokeStyle: "#fff", lineWidth: 4, fillStyle: INK });
  for (const band of shown) {
    context.strokeText(numbers[band], view.x(band), view.y(band));
    context.fillText(numbers[band], view.x(band), view.y(band));
  }
}
