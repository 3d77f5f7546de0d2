// Reads what payload.py wrote, and answers questions about the areas.

function bytesOf(text) {
  const binary = atob(text || "");
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

function unpack(text) {
  const bytes = bytesOf(text);
  const integers = new Int32Array(bytes.length);
  let count = 0, value = 0, shift = 0;
  for (let i = 0; i < bytes.length; i++) {
    value |= (bytes[i] & 127) << shift;
    shift += 7;
    if (bytes[i] < 128) {
      integers[count++] = (value >>> 1) ^ -(value & 1);
      value = shift = 0;
    }
  }
  return integers.slice(0, count);
}

function floats(column) {
  return column && new (column.single ? Float32Array : Float64Array)(bytesOf(column.data).buffer);
}

function startsOf(sizes) {
  const starts = new Int32Array(sizes.length + 1);
  sizes.forEach((size, i) => (starts[i + 1] = starts[i] + size));
  return starts;
}

class Shapes {
  constructor(geometry) {
    const xy = (this.xy = unpack(geometry.vertices));
    for (let i = 2; i < xy.length; i++) xy[i] += xy[i - 2];
    this.ringStarts = startsOf(unpack(geometry.ringSizes));
    this.areaStarts = startsOf(unpack(geometry.areaRings));
    this.points = unpack(geometry.points);
    this.origin = geometry.origin;
    this.step = geometry.step;
    this.count = this.areaStarts.length - 1;
    // West, south, east and north of each area. One with no shape has an empty box.
    this.boxes = new Float64Array(4 * this.count);
    for (let area = 0; area < this.count; area++) {
      let west = Infinity, south = Infinity, east = -Infinity, north = -Infinity;
      if (this.placed(area)) {
        west = east = this.points[2 * area];
        south = north = this.points[2 * area + 1];
      }
      const end = 2 * this.ringStarts[this.areaStarts[area + 1]];
      for (let i = 2 * this.ringStarts[this.areaStarts[area]]; i < end; i += 2) {
        west = Math.min(west, xy[i]);
        east = Math.max(east, xy[i]);
        south = Math.min(south, xy[i + 1]);
        north = Math.max(north, xy[i + 1]);
      }
      this.boxes.set([west, south, east, north], 4 * area);
    }
  }

  placed(area) {
    return this.points[2 * area] >= 0;
  }

  latLng(x, y) {
    return L.CRS.EPSG3857.unproject(L.point(this.origin[0] + this.step * x, this.origin[1] + this.step * y));
  }

  boundsOf(areas) {
    const box = [Infinity, Infinity, -Infinity, -Infinity];
    for (const area of areas) {
      box.forEach((edge, side) => (box[side] = (side < 2 ? Math.min : Math.max)(edge, this.boxes[4 * area + side])));
    }
    return L.latLngBounds(this.latLng(box[0], box[1]), this.latLng(box[2], box[3]));
  }

  // The area under a point, or -1. Where areas overlap, the one drawn last.
  areaAt(latLng) {
    const metres = L.CRS.EPSG3857.project(latLng);
    const x = (metres.x - this.origin[0]) / this.step, y = (metres.y - this.origin[1]) / this.step;
    const { xy, boxes } = this;
    for (let area = this.count - 1; area >= 0; area--) {
      const box = 4 * area;
      if (x < boxes[box] || x > boxes[box + 2] || y < boxes[box + 1] || y > boxes[box + 3]) continue;
      let inside = false;
      for (let ring = this.areaStarts[area]; ring < this.areaStarts[area + 1]; ring++) {
        const end = 2 * this.ringStarts[ring + 1];
        for (let i = 2 * this.ringStarts[ring], j = end - 2; i < end; j = i, i += 2) {
          if (xy[i + 1] > y === xy[j + 1] > y) continue;
          if (x < xy[i] + ((xy[j] - xy[i]) * (y - xy[i + 1])) / (xy[j + 1] - xy[i + 1])) inside = !inside;
        }
      }
      if (inside) return area;
    }
    return -1;
  }
}

class Layer {
  constructor(layer) {
    Object.assign(this, layer);
    this.decimals = layer.values.decimals;
    this.values = floats(layer.values);
    this.lower = floats(layer.lower);
    this.upper = floats(layer.upper);
    this.testable = Boolean(this.lower) && this.centre !== null;
  }

  // The classes under a scheme, with each area's class (-1 for no value) and the number of areas in each.
  classes(scheme) {
    const classes = this.schemes[scheme] || this.schemes.equal;
    if (!classes.members) {
      // Rounded as the values were, so that a value equal to a break stays equal to it.
      const breaks = this.values.constructor.from(classes.breaks);
      classes.counts = classes.colours.map(() => 0);
      classes.members = new Int32Array(this.values.length).fill(-1);
      this.values.forEach((value, area) => {
        if (Number.isNaN(value)) return;
        let member = 0;
        while (member < breaks.length && value >= breaks[member]) member++;
        classes.members[area] = member;
        classes.counts[member]++;
      });
    }
    return classes;
  }

  covers(area) {
    return this.lower[area] <= this.centre && this.centre <= this.upper[area];
  }
}

function readData() {
  const data = JSON.parse(document.getElementById("bym2-data").textContent);
  data.shapes = new Shapes(data.geometry);
  if (data.bands) data.bands.shapes = new Shapes(data.bands.geometry);
  data.layers = data.layers.map((layer) => new Layer(layer));
  data.details = (data.details || []).map(({ title, numbers, texts }) => ({
    title,
    values: texts || floats(numbers),
    decimals: numbers?.decimals,
  }));
  data.linked = data.links !== null;
  for (const name of ["links", "added", "removed", "ringed"]) data[name] = unpack(data[name]);
  data.noData = new Set(unpack(data.noData));
  data.nameOf = (area) => data.names?.[area] || data.ids[area];
  data.neighboursOf = (area) => {
    const found = [];
    for (let i = data.links.indexOf(area); i >= 0; i = data.links.indexOf(area, i + 1)) found.push(data.links[i ^ 1]);
    return found;
  };
  return data;
}

// Every element is made here. Strings become text nodes, so users' text is never read as markup.
function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made.addEventListener(name, value);
    else made.setAttribute(name, value);
  }
  made.append(...children.filter(Boolean));
  return made;
}
