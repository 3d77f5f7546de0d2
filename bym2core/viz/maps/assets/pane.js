// One map with its quantity picker and its legend. There are two side by side.

const TILES = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";

function picker(label, className, choices, change) {
  const options = choices.map(([value, text]) => element("option", { value }, text));
  return element("select", { class: className, "aria-label": label, title: label, change }, ...options);
}

class Pane {
  constructor(map, data, state, side, viewer) {
    Object.assign(this, { map, data, state });
    const choices = data.layers.map((layer) => [layer.key, layer.title]);
    const label = side === "main" ? "Quantity" : "Quantity beside";
    this.picker = picker(label, "bym2-quantity", choices, () => viewer.refresh([this]));
    this.about = element("span", { class: "bym2-about" });
    this.legend = element("div", { class: "bym2-legend", role: "group", "aria-label": "Legend" });
    const caption = data.kind === "choropleth" && element("div", { class: "bym2-caption" }, this.picker, this.about);
    const frame = map.getContainer();
    frame.setAttribute("aria-label", side === "main" ? "Map" : "Map beside");
    this.element = element("section", { class: `bym2-pane bym2-${side}` }, caption, frame, this.legend);

    this.areas = new Sheet(map, data.shapes, "bym2-areas", (sheet) => {
      paintAreas(sheet, data, this.layer, state);
      frame.dataset.view = [map.getCenter().lat, map.getCenter().lng, map.getZoom()].join(" ");
      document.body.dataset.drawn = Number(document.body.dataset.drawn || 0) + 1;
    });
    this.highlight = new Sheet(map, data.shapes, "bym2-highlight", (sheet) => paintHighlight(sheet, state));

    map.on("mousemove", (event) => viewer.hover(data.shapes.areaAt(event.latlng), event.originalEvent));
    map.on("mouseout movestart", () => viewer.hover(-1));
    map.on("click", (event) => viewer.select(data.shapes.areaAt(event.latlng)));
    // Inside a longer page the wheel scrolls that page, until the map is clicked.
    if (window.parent !== window) {
      map.scrollWheelZoom.disable();
      frame.addEventListener("pointerdown", () => map.scrollWheelZoom.enable());
      frame.addEventListener("mouseleave", () => map.scrollWheelZoom.disable());
    }
  }

  get layer() {
    return this.data.layers[this.picker.selectedIndex];
  }

  describe() {
    this.about.textContent = this.about.title = this.layer.about;
    this.legend.replaceChildren(...legendOf(this.data, this.layer, this.state));
  }

  draw() {
    this.areas.draw();
    this.highlight.draw();
  }

  showBaseMap(shown) {
    if (shown) {
      this.tiles ??= L.tileLayer(TILES, { maxNativeZoom: 19, minZoom: -1, minNativeZoom: 0, maxZoom: 24 });
      this.credit ??= L.control.attribution({ prefix: false }).addAttribution("© OpenStreetMap contributors");
      this.tiles.addTo(this.map);
      this.credit.addTo(this.map);
    } else {
      this.tiles?.remove();
      this.credit?.remove();
    }
    this.element.classList.toggle("bym2-over-base", shown);
  }
}
