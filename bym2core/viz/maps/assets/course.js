// A clicked area's course over the periods, as a small chart.

const COURSE = { width: 290, height: 170, left: 36, right: 6, top: 8, bottom: 20 };
const RATIO_TICKS = [0.001, 0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 100, 1000];
// Raw values may widen the chart by this many times the effects' range on either side. Those beyond sit on its edge.
const RAW_REACH = 1.5;
const LETTER_WIDTH = 6;

// As `element`, for SVG.
function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.filter(Boolean));
  return made;
}

function evenTicks(low, high) {
  const rough = (high - low) / 5, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((times) => times * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

// Ratios lie on a log scale. It always holds the neutral value, so that areas can be compared.
function valueAxis(ratio, effects, raw) {
  const place = ratio ? Math.log : (value) => value;
  const finite = (values) => values.map(place).filter(Number.isFinite);
  const inner = [0, ...finite(effects)];
  let low = Math.min(...inner), high = Math.max(...inner);
  const reach = RAW_REACH * (high - low), outer = finite(raw);
  [low, high] = [Math.max(low - reach, Math.min(low, ...outer)), Math.min(high + reach, Math.max(high, ...outer))];
  const margin = 0.06 * (high - low) || 0.1;
  [low, high] = [low - margin, high + margin];
  const within = (value) => place(value) >= low && place(value) <= high;
  const wide = ratio && high - low > Math.log(6);
  const { top, height, bottom } = COURSE;
  return {
    within,
    ticks: wide ? RATIO_TICKS.filter(within) : ratio ? evenTicks(Math.exp(low), Math.exp(high)) : evenTicks(low, high),
    y: (value) => top + ((height - bottom - top) * (high - Math.min(high, Math.max(low, place(value))))) / (high - low),
  };
}

// The period shown comes first, then whichever of the ends have room.
function periodLabels({ periods, period }, x) {
  const placed = [];
  for (const at of [period, 0, periods.length - 1]) {
    const half = (LETTER_WIDTH * periods[at].length) / 2;
    const middle = Math.min(Math.max(x(at), half), COURSE.width - half);
    if (placed.every((other) => Math.abs(other.middle - middle) > other.half + half + 4)) placed.push({ at, middle, half });
  }
  return placed.map(({ at, middle }) => {
    const look = at === period ? "bym2-now" : "";
    return shape("text", { x: middle, y: COURSE.height - 5, "text-anchor": "middle", class: look }, periods[at]);
  });
}

function courseOf(timeline, area) {
  const [lasting, total, raw] = ["lasting", "period_total", "period_raw"].map((key) =>
    timeline.layers.find((layer) => layer.key === key),
  );
  if (!lasting) return [];
  const { periods, seen, period } = timeline, { width, height, left, right, top, bottom } = COURSE;
  const [centre, lower, upper] = ["values", "lower", "upper"].map((name) => lasting.grids[name].ofArea(area));
  const [totals, raws] = [total, raw].map((layer) => layer?.grids.values.ofArea(area).slice(0, seen) ?? []);
  const { y, ticks, within } = valueAxis(lasting.scale === "ratio", [...lower, ...upper, ...totals], raws);
  const x = (at) => left + ((width - left - right) * (at + 0.5)) / periods.length;
  const points = (values) => values.map((value, at) => `${x(at).toFixed(1)},${y(value).toFixed(1)}`);
  const line = (look, along) => along.length > 1 && shape("polyline", { class: look, points: along.join(" ") });
  const rule = (look, x1, y1, x2, y2) => shape("line", { class: look, x1, y1, x2, y2 });
  const dot = (value, at) => {
    const look = within(value) ? "bym2-raw" : "bym2-raw bym2-beyond";
    return !Number.isNaN(value) && shape("circle", { class: look, cx: x(at), cy: y(value), r: seen > 30 ? 1.6 : 2.4 });
  };

  const ahead = periods.length > seen, floor = height - bottom, edge = x(seen - 0.5);
  const said = (at) => `${formatValue(lasting, lasting.grids.values.shownIn(at)[area])} in ${periods[at]}`;
  const chart = shape(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `Course of the lasting effect: ${said(0)}, ${said(seen - 1)}` },
    ahead && shape("rect", { class: "bym2-ahead", x: edge, y: top, width: width - right - edge, height: floor - top }),
    ...ticks.flatMap((tick) => [
      rule(tick === lasting.centre ? "bym2-neutral" : "bym2-tick", left, y(tick), width - right, y(tick)),
      shape("text", { x: left - 4, y: y(tick) + 3.5, "text-anchor": "end" }, tickLabel(tick)),
    ]),
    rule("bym2-cursor", x(period), top, x(period), floor + 3),
    shape("polygon", { class: "bym2-band", points: [...points(upper), ...points(lower).reverse()].join(" ") }),
    line("bym2-total", points(totals)),
    line("bym2-lasting", points(centre).slice(0, seen)),
    line("bym2-lasting bym2-carried", points(centre).slice(seen - 1)),
    ...raws.map(dot),
    ...periodLabels(timeline, x),
  );
  const entry = (look, label) => key(element("span", { class: `bym2-sample bym2-${look}` }), label);
  const keys = [
    entry("lasting", "Lasting, 95% interval"),
    total && entry("total", "Total"),
    raws.some(within) && entry("raw", "Raw"),
    raws.some((value) => !Number.isNaN(value) && !within(value)) && entry("beyond", "Raw, off the scale"),
    ahead && entry("ahead", "Forecast"),
  ];
  return [element("figure", { class: "bym2-course" }, chart, element("figcaption", {}, ...keys))];
}

function tickLabel(value) {
  const notation = value && Math.abs(value) < 1e-3 ? "scientific" : Math.abs(value) >= 1e3 ? "compact" : "standard";
  return (value + 0).toLocaleString("en-US", { maximumSignificantDigits: 4, notation }).replace("-", "−");
}
