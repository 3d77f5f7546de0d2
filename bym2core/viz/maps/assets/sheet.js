// A canvas that moves with the map. While the view changes it is stretched, and once that stops it is painted afresh.

const MARGIN = 0.2;
const SETTLE_MILLISECONDS = 60;

class Sheet {
  constructor(map, shapes, className, paint) {
    Object.assign(this, { map, shapes, paint });
    this.canvas = element("canvas", { class: `${className} leaflet-zoom-animated` });
    this.context = this.canvas.getContext("2d");
    map.getPane("overlayPane").append(this.canvas);
    map.on("zoomanim", (event) => this.place(event.center, event.zoom));
    map.on("zoom viewreset", () => this.place(map.getCenter(), map.getZoom()));
    map.on("movestart", () => clearTimeout(this.timer));
    map.on("moveend", () => {
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.draw(), SETTLE_MILLISECONDS);
    });
  }

  place(centre, zoom) {
    if (!this.corner) return;
    const { map } = this;
    const scale = map.getZoomScale(zoom, this.zoom);
    const viewCorner = map.project(centre, zoom).subtract(map.getSize().divideBy(2));
    const offset = this.corner.multiplyBy(scale).subtract(viewCorner).add(map.containerPointToLayerPoint([0, 0]));
    L.DomUtil.setTransform(this.canvas, offset, scale);
  }

  draw() {
    clearTimeout(this.timer);
    const { map, canvas, context, shapes } = this;
    const view = map.getSize();
    if (!view.x || !view.y) return;
    const margin = view.multiplyBy(MARGIN).round();
    const size = (this.size = view.add(margin.multiplyBy(2)));
    const position = map.containerPointToLayerPoint(margin.multiplyBy(-1)).round();
    this.zoom = map.getZoom();
    this.corner = position.add(map.getPixelOrigin());
    L.DomUtil.setTransform(canvas, position, 1);

    const density = (this.density = Math.min(window.devicePixelRatio || 1, 2));
    canvas.width = Math.round(size.x * density);
    canvas.height = Math.round(size.y * density);
    canvas.style.width = `${size.x}px`;
    canvas.style.height = `${size.y}px`;
    context.scale(density, density);
    context.lineJoin = "round";

    // A vertex (x, y) is at pixel (left + scale x, top - scale y).
    const crs = L.CRS.EPSG3857, world = crs.scale(this.zoom);
    const origin = crs.transformation.transform(L.point(shapes.origin), world).subtract(this.corner);
    this.left = origin.x;
    this.top = origin.y;
    this.scale = (shapes.step * world) / (2 * Math.PI * L.Projection.SphericalMercator.R);
    this.paint(this);
  }

  // Paints again where the sheet now lies, which is safe while the map is moving.
  repaint() {
    if (!this.corner) return;
    this.context.clearRect(0, 0, this.size.x, this.size.y);
    this.paint(this);
  }

  // The longer side of an area in pixels, or -1 if it is off the sheet.
  extent(area) {
    const { left, top, scale, size } = this, boxes = this.shapes.boxes;
    const west = left + scale * boxes[4 * area], east = left + scale * boxes[4 * area + 2];
    const south = top - scale * boxes[4 * area + 1], north = top - scale * boxes[4 * area + 3];
    return east < 0 || west > size.x || south < 0 || north > size.y ? -1 : Math.max(east - west, south - north);
  }

  x(area) {
    return this.left + this.scale * this.shapes.points[2 * area];
  }

  y(area) {
    return this.top - this.scale * this.shapes.points[2 * area + 1];
  }

  // Makes an area the current path, leaving out steps too short to see.
  trace(area) {
    const { context, left, top, scale } = this, { xy, ringStarts, areaStarts } = this.shapes;
    const least = 0.8 / this.density;
    context.beginPath();
    for (let ring = areaStarts[area]; ring < areaStarts[area + 1]; ring++) {
      const start = 2 * ringStarts[ring], end = 2 * ringStarts[ring + 1];
      let lastX = left + scale * xy[start], lastY = top - scale * xy[start + 1];
      context.moveTo(lastX, lastY);
      for (let i = start + 2; i < end; i += 2) {
        const x = left + scale * xy[i], y = top - scale * xy[i + 1];
        if (Math.abs(x - lastX) + Math.abs(y - lastY) < least) continue;
        context.lineTo((lastX = x), (lastY = y));
      }
      context.closePath();
    }
  }
}
