// Puts the panes, the toolbar and the panel together around folium's map.

// The height of a pane's caption and legend, in pixels.
const PANE_TRIM = 80;

function toggle(label, className, change) {
  const box = element("input", { type: "checkbox", change: () => change(box.checked) });
  const text = element("span", {}, label);
  return { box, text, element: element("label", { class: `bym2-toggle ${className}` }, box, text) };
}

class Viewer {
  constructor(map, data) {
    this.data = data;
    this.state = { scheme: data.scheme ?? "equal", marking: false, baseMap: false, hovered: -1, selected: -1, neighbours: [] };
    this.whole = data.shapes.boundsOf(data.ids.keys());
    this.fitted = true;
    this.main = this.paneFor(map, "main");
    this.panes = [this.main];
    this.tooltip = element("div", { class: "bym2-tooltip", role: "tooltip", hidden: "" });
    this.panel = element("aside", { class: "bym2-panel", "aria-label": "Area details", hidden: "" });
    this.stage = element("div", { class: "bym2-stage" }, this.main.element, this.panel);
    document.body.append(element("div", { class: "bym2-viewer" }, this.toolbar(), this.stage), this.tooltip);
    document.addEventListener("keydown", (event) => event.key === "Escape" && this.select(-1));
    if (data.beside) {
      // The two panes never start on the same quantity.
      this.main.picker.selectedIndex = Math.max(0, data.layers.findIndex((layer) => layer.key !== data.beside));
      this.comparing.box.checked = true;
      this.compare(true);
    }
    this.describe();
  }

  paneFor(map, side) {
    const pane = new Pane(map, this.data, this.state, side, this);
    // This also fires when a hidden frame is first shown.
    new ResizeObserver(() => this.resize()).observe(map.getContainer());
    map.on("dragstart zoomstart keydown", () => (this.fitted &&= this.steering));
    map.on("move", () => this.follow(pane));
    return pane;
  }

  toolbar() {
    const { data, state } = this;
    const choropleth = data.kind === "choropleth";
    this.schemes = picker("Classes", "bym2-scheme", Object.entries(data.schemes), () => {
      state.scheme = this.schemes.value;
      this.refresh();
    });
    this.schemes.value = state.scheme;
    this.comparing = toggle("Side by side", "bym2-compare", (on) => this.compare(on));
    this.marking = toggle("", "bym2-mark", (on) => {
      state.marking = on;
      this.refresh();
    });
    const base = toggle("Base map", "bym2-base", (on) => {
      state.baseMap = on;
      this.describe();
    });
    base.element.title = "Loads map tiles from OpenStreetMap, which then sees the places you look at";
    const button = (label, text, click) => element("button", { "aria-label": label, title: label, click }, text);
    const zoom = element(
      "div",
      { class: "bym2-zoom" },
      button("Zoom out", "−", () => this.main.map.zoomOut()),
      button("Zoom in", "+", () => this.main.map.zoomIn()),
      button("Show the whole map", "All", () => {
        this.fitted = true;
        this.fit();
      }),
    );
    return element(
      "div",
      { class: "bym2-toolbar" },
      searchBox(data, (area) => this.select(area, true)),
      choropleth && this.schemes,
      data.layers.length > 1 && this.comparing.element,
      data.layers.some((layer) => layer.testable) && this.marking.element,
      data.geometry.geographic && base.element,
      zoom,
    );
  }

  compare(on) {
    if (on && !this.beside) {
      const map = L.map(element("div", {}), this.data.options).setView([0, 0], 1);
      this.beside = this.paneFor(map, "beside");
      const other = this.data.layers.find((layer) => layer !== this.main.layer) || this.main.layer;
      this.beside.picker.value = this.data.beside || other.key;
      this.stage.prepend(this.beside.element);
    }
    this.beside.element.hidden = !on;
    this.stage.classList.toggle("bym2-pair", on);
    this.panes = on ? [this.main, this.beside] : [this.main];
    this.describe();
  }

  // Moves made here are not the user's, and are not passed between the panes.
  steer(move) {
    this.steering = true;
    move();
    this.steering = false;
  }

  follow(leader) {
    if (this.steering) return;
    const centre = leader.map.getCenter(), zoom = leader.map.getZoom();
    const others = this.panes.filter((pane) => pane !== leader);
    this.steer(() => others.forEach((pane) => pane.map.setView(centre, zoom, { animate: false })));
  }

  // A wide map in a narrow frame is larger with one pane above the other.
  arrange() {
    const [low, high] = [this.whole.getSouthWest(), this.whole.getNorthEast()].map((at) => this.main.map.project(at, 0));
    const scale = (across, down) =>
      Math.min(
        this.stage.clientWidth / across / Math.abs(high.x - low.x),
        (this.stage.clientHeight / down - PANE_TRIM) / Math.abs(high.y - low.y),
      );
    this.stage.classList.toggle("bym2-stacked", this.panes.length > 1 && scale(1, 2) > 1.15 * scale(2, 1));
  }

  resize() {
    this.arrange();
    const { map } = this.main, frame = map.getContainer();
    const sizes = this.panes.map((pane) => pane.map.getContainer()).map((each) => [each.clientWidth, each.clientHeight]);
    if (String(sizes) === this.sizes) return;
    this.sizes = String(sizes);
    if (!frame.clientWidth || !frame.clientHeight) return;
    this.steer(() => this.panes.forEach((pane) => pane.map.invalidateSize()));
    if (this.fitted) return this.fit();
    this.follow(this.main);
    this.panes.forEach((pane) => pane.draw());
  }

  fit() {
    this.show(this.whole, { padding: [10, 10] });
  }

  show(bounds, options) {
    this.steer(() => this.main.map.fitBounds(bounds, { ...options, animate: false }));
    this.hasView = true;
    this.follow(this.main);
    this.panes.forEach((pane) => pane.draw());
  }

  // Brings everything but the drawing up to date.
  describe() {
    const layers = this.panes.map((pane) => pane.layer);
    for (const pane of this.panes) {
      pane.describe();
      pane.showBaseMap(this.state.baseMap);
    }
    const centres = (among) => [...new Set(among.filter((layer) => layer.testable).map((layer) => layer.centre))];
    this.marking.box.disabled = !centres(layers).length;
    const tested = centres(this.marking.box.disabled ? this.data.layers : layers);
    this.marking.text.textContent = `Interval covers ${tested.join(" or ")}`;
    this.schemes.disabled = layers.every((layer) => Object.keys(layer.schemes).length === 1);
    this.panel.hidden = this.state.selected < 0;
    if (this.panel.hidden) return;
    this.panel.replaceChildren(...panelOf(this.data, this.state, this.main.layer, this.select.bind(this)));
  }

  refresh(panes = this.panes) {
    this.describe();
    // The app's settings can arrive before the frame has a size, and so before the map has a view to draw.
    if (this.hasView) panes.forEach((pane) => pane.areas.draw());
  }

  hover(area, pointer) {
    const { tooltip, state } = this;
    tooltip.hidden = area < 0;
    if (area !== state.hovered) {
      state.hovered = area;
      this.panes.forEach((pane) => pane.highlight.repaint());
      if (area >= 0) tooltip.replaceChildren(...tooltipOf(this.data, this.panes.map((pane) => pane.layer), area));
    }
    if (area < 0) return;
    const beside = (at, size, room) => Math.max(0, at + 14 + size > room ? at - 14 - size : at + 14);
    tooltip.style.left = `${beside(pointer.clientX, tooltip.offsetWidth, window.innerWidth)}px`;
    tooltip.style.top = `${beside(pointer.clientY, tooltip.offsetHeight, window.innerHeight)}px`;
  }

  select(area, goTo = false) {
    const { data, state } = this;
    state.selected = area;
    state.neighbours = area < 0 ? [] : data.neighboursOf(area);
    this.describe();
    this.panel.scrollTop = 0;
    this.panes.forEach((pane) => pane.highlight.repaint());
    if (!goTo || !data.shapes.placed(area)) return;
    this.resize();
    this.fitted = false;
    const around = data.shapes.boundsOf([area]).pad(1.5);
    this.show(around.contains(this.whole) ? this.whole : around, { maxZoom: 20 });
  }
}

function start(map, Kind) {
  const data = readData();
  const system = window.matchMedia("(prefers-color-scheme: dark)");
  const setTheme = () => (document.documentElement.dataset.theme = (data.dark ?? system.matches) ? "dark" : "light");
  system.addEventListener("change", setTheme);
  setTheme();
  const viewer = new Kind(map, data);
  if (typeof data.link === "string") linkToApp(viewer);
}
