// The viewer of a map over time, with a slider of periods that can play.

const PLAY_MILLISECONDS = { whole: 10000, shortest: 250, longest: 900 };

class PeriodViewer extends Viewer {
  constructor(map, data) {
    data.timeline = new Timeline(data);
    super(map, data);
  }

  toolbar() {
    const { periods, seen, period } = this.data.timeline;
    this.playButton = element("button", { class: "bym2-play", click: () => (this.timer ? this.pause() : this.play()) }, "Play");
    this.slider = element("input", {
      type: "range",
      min: 0,
      max: periods.length - 1,
      value: period,
      "aria-label": "Period",
      input: () => {
        this.pause();
        this.showPeriod(this.slider.valueAsNumber);
      },
    });
    this.slider.style.setProperty("--seen", Math.min(1, (seen - 0.5) / (periods.length - 1)));
    this.periodLabel = element("b", { class: "bym2-period" });
    // As wide as the longest label, so that the slider stays still under the pointer.
    const longest = Math.max(...periods.map((label, at) => label.length + (at >= seen ? " (forecast)".length : 0)));
    this.periodLabel.style.width = `${Math.max(longest, 13)}ch`;
    const end = (at) => element("small", {}, periods.at(at));
    const bar = element("div", { class: "bym2-periods" }, this.playButton, this.periodLabel, end(0), this.slider, end(-1));
    return element("div", {}, super.toolbar(), bar);
  }

  paneFor(map, side) {
    const pane = super.paneFor(map, side);
    // The slider names the period, so the menu does not.
    this.data.timeline.layers.forEach((layer, place) => (pane.picker.options[place].textContent = `${layer.name} by period`));
    pane.stamp = element("div", { class: "bym2-stamp" });
    map.getContainer().append(pane.stamp);
    return pane;
  }

  get moving() {
    return this.panes.filter((pane) => pane.layer instanceof PeriodLayer);
  }

  describe() {
    super.describe();
    const { timeline } = this.data, { moving } = this;
    this.slider.disabled = this.playButton.disabled = !moving.length;
    if (!moving.length) this.pause();
    this.slider.setAttribute("aria-valuetext", timeline.label);
    this.periodLabel.textContent = moving.length ? timeline.label : "Not by period";
    this.periodLabel.classList.toggle("bym2-forecast", timeline.isForecast && moving.length > 0);
    for (const pane of this.panes) {
      pane.stamp.hidden = !moving.includes(pane);
      pane.stamp.textContent = timeline.label;
      pane.element.classList.toggle("bym2-forecast", timeline.isForecast && moving.includes(pane));
    }
    if (this.panel.hidden) return;
    // The course comes first, then all the rows of the period.
    const table = this.panel.querySelector("table"), rows = [...table.rows], firstDetail = this.data.layers.length;
    table.before(...courseOf(timeline, this.state.selected));
    rows[timeline.layers.length].before(...rows.slice(firstDetail, firstDetail + timeline.details.length));
  }

  showPeriod(period) {
    const { data, state } = this;
    data.timeline.show((this.slider.value = period));
    this.refresh(this.moving);
    if (state.hovered >= 0) this.tooltip.replaceChildren(...tooltipOf(data, this.panes.map((pane) => pane.layer), state.hovered));
  }

  // It stops at the last period. From the last one seen or later, it starts again at the first.
  play() {
    const { timeline } = this.data, last = timeline.periods.length - 1, { whole, shortest, longest } = PLAY_MILLISECONDS;
    if (timeline.period >= timeline.seen - 1) this.showPeriod(0);
    this.playButton.textContent = "Pause";
    const advance = () => {
      this.showPeriod(timeline.period + 1);
      if (timeline.period === last) this.pause();
    };
    this.timer = setInterval(advance, Math.min(longest, Math.max(shortest, whole / last)));
  }

  pause() {
    clearInterval(this.timer);
    this.timer = null;
    this.playButton.textContent = "Play";
  }
}
