// Reads what period_payload.py wrote, and shows the rest of the page one period of it at a time.

// One number for each area and period.
class Grid {
  constructor(grid, areas) {
    Object.assign(this, { areas, decimals: grid.decimals });
    if (grid.floats) {
      this.values = floats(grid.floats);
      return;
    }
    const codes = unpack(grid.changes), unit = 10 ** grid.digits;
    for (let i = areas; i < codes.length; i++) codes[i] += codes[i - areas];
    // The middle of what was cut off lies on the same side of every break and of every rounding as the value did.
    const middle = grid.digits ? 0.5 : 0;
    this.values = new Float64Array(codes.length);
    codes.forEach((code, i) => (this.values[i] = code ? (code - (code > 0) + middle) / unit : NaN));
    this.slack = middle / unit;
  }

  inPeriod(period) {
    return this.values.subarray(period * this.areas, (period + 1) * this.areas);
  }

  // With no digit that was not sent.
  shownIn(period) {
    const unit = 10 ** this.decimals;
    return this.slack ? this.inPeriod(period).map((value) => Math.round(value * unit) / unit) : this.inPeriod(period);
  }

  ofArea(area) {
    return Array.from({ length: this.values.length / this.areas }, (_, period) => {
      const value = this.values[period * this.areas + area];
      return value === this.slack ? 0 : value;
    });
  }
}

// A quantity by period. It stands in for the `Layer` of the period shown, and its breaks never change.
class PeriodLayer {
  constructor(layer, areas) {
    Object.assign(this, layer, { name: layer.title });
    this.grids = Object.fromEntries(Object.entries(layer.grids).map(([name, grid]) => [name, new Grid(grid, areas)]));
    this.decimals = this.grids.values.decimals;
    this.testable = "lower" in this.grids && this.centre !== null;
  }

  show(period, noData) {
    this.noData = noData;
    this.unrounded = new Layer({ centre: this.centre, schemes: structuredClone(this.schemes), values: {} });
    for (const [name, grid] of Object.entries(this.grids)) {
      this[name] = grid.shownIn(period);
      this.unrounded[name] = grid.inPeriod(period);
    }
  }

  classes(scheme) {
    return this.unrounded.classes(scheme);
  }

  covers(area) {
    return this.unrounded.covers(area);
  }
}

class Timeline {
  // Puts its layers and details before the others in `data`.
  constructor(data) {
    const { periods, seen, layers, details, noData } = data.timeline, areas = data.ids.length;
    Object.assign(this, { periods, seen, gaps: noData });
    this.layers = layers.map((layer) => new PeriodLayer(layer, areas));
    this.details = details.map(({ title, grid }) => ({ name: title, grid: new Grid(grid, areas), decimals: grid.decimals }));
    data.layers.unshift(...this.layers);
    data.details.unshift(...this.details);
    this.show(seen - 1);
  }

  get isForecast() {
    return this.period >= this.seen;
  }

  get label() {
    return this.periods[this.period] + (this.isForecast ? " (forecast)" : "");
  }

  show(period) {
    this.period = period;
    const noData = new Set(startsOf(unpack(this.gaps[period])).subarray(1));
    for (const layer of this.layers) layer.show(period, noData);
    for (const detail of this.details) detail.values = detail.grid.shownIn(period);
    for (const each of [...this.layers, ...this.details]) each.title = `${each.name}, ${this.label}`;
  }
}
