// A live line chart with zoom. Its legend gives each line's latest value, or the one at the cursor.
import { h, render } from "../lib/dom.js";
import { button, swatch } from "./layout.js";
import { axis, diamonds, dots, extent, line, percent, plot, svg } from "./plot.js";

const KEYS = "Left and right arrows read values, plus and minus zoom, Escape resets.";
const MOST_MARKERS = 30;
const LEAST_DRAG = 0.02;

function nearest(values, target) {
  const distance = (index) => Math.abs(values[index] - target);
  return values.reduce((best, _, index) => (distance(index) < distance(best) ? index : best), 0);
}

export class Chart {
  #view = null;
  #drawn = null;
  #xAxis = null;
  /** The zoomed range of x, the x being read, and where a drag began. Each may be null. */
  #zoom = null;
  #cursor = null;
  #dragFrom = null;
  #overlay = svg("g", { class: "cursor" });

  /** `measure` is `{title, format, fromZero}`. */
  constructor(measure) {
    this.measure = measure;
    this.plot = h("div", {
      class: "plot",
      tabindex: 0,
      role: "application",
      "aria-label": `${measure.title} chart. ${KEYS}`,
      onkeydown: (event) => this.#press(event),
      onpointerdown: (event) => this.#point(event),
      onpointermove: (event) => this.#point(event),
      onpointerup: (event) => this.#point(event),
      onpointerleave: ({ pointerType }) => pointerType === "mouse" && this.#read(null),
      onblur: () => this.#read(null),
      ondblclick: () => this.#zoomTo(null),
    });
    this.plot.lines = [];
    this.reset = button("Reset zoom", () => this.#zoomTo(null), { class: "quiet", hidden: true });
    this.legend = h("ul", { class: "legend" });
    const caption = h("figcaption", null, h("h2", null, measure.title), this.reset);
    const attributes = { class: "card chart", "aria-label": measure.title, hidden: true };
    this.element = h("figure", attributes, caption, this.plot, this.legend);
  }

  /**
   * Each line is `{name, color, dashed, x, y}`, and may have the index of one `marked` point, which
   * the legend then gives in place of the latest. `apart` flags points to draw beside the line, as
   * measured on all the test rows. Without any line, the chart is hidden.
   */
  show(lines, view) {
    // New points keep the user's zoom; another axis or scale drops it.
    if (view.axis.unit !== this.#view?.axis.unit || view.logX !== this.#view.logX)
      this.#zoom = null;
    this.#view = view;
    this.plot.lines = lines.filter(({ x }) => x.length);
    this.element.hidden = !this.plot.lines.length;
    if (!this.element.hidden) this.#draw();
  }

  #draw() {
    const [{ lines }, { axis: across, logX, logY }] = [this.plot, this.#view];
    const outline = lines.map(({ name, color, y, marked }) => [
      name,
      color,
      y.length,
      y.at(-1),
      marked,
    ]);
    const state = JSON.stringify([this.#view, this.#zoom, outline]);
    if (state === this.#drawn) return;
    this.#drawn = state;
    const points = (each) =>
      each.x
        .map((x, index) => [x, each.y[index], null, index])
        .filter(([x, y]) => (x > 0 || !logX) && (y > 0 || !logY));
    const all = lines.flatMap(points);
    const range = this.#zoom ?? [...all.map(([x]) => x), ...(logX ? [] : [0])];
    const x = axis(across.unit, range, { log: logX, names: across.names, margin: 0.02 });
    const visible = all.filter(([value]) => x.has(value));
    const heights = (visible.length ? visible : all).map(([, y]) => y);
    if (this.measure.fromZero && !logY) heights.push(0);
    const y = axis(null, heights, { log: logY, margin: 0.05 });
    const marks = lines.flatMap((each) => {
      const where = (test) => points(each).filter(([, , , index]) => test(index));
      const joined = where((index) => !each.apart?.[index]);
      const { color, marked } = each;
      return [
        line(joined, each),
        dots(joined.length <= MOST_MARKERS ? joined : [], { color, size: 2.5 }),
        dots(
          where((index) => index === marked),
          { color, size: 5.5 },
        ),
        diamonds(
          where((index) => each.apart?.[index]),
          color,
        ),
      ];
    });
    this.plot.replaceChildren(plot(this.measure.title, x, y, ...marks, () => this.#overlay));
    this.reset.hidden = !this.#zoom;
    this.#xAxis = x;
    this.#read(this.#cursor);
  }

  #read(cursor) {
    this.#cursor = cursor;
    const entry = ({ name, color, dashed, x, y, marked, apart }) => {
      const index = cursor === null ? (marked ?? x.length - 1) : nearest(x, cursor);
      const where = `at ${this.#view.axis.format(x[index])}`;
      return h(
        "li",
        null,
        swatch({ color, dashed }),
        h("bdi", { title: name }, name),
        h("b", null, this.measure.format(y[index])),
        h("small", null, where, apart?.[index] && " ◆ all test rows"),
      );
    };
    render(this.legend, this.plot.lines.map(entry));
    if (cursor === null || !this.#xAxis.has(cursor)) return render(this.#overlay);
    const at = this.#xAxis.at(cursor);
    const [from, to] = extent([at, this.#dragFrom ?? at]);
    const width = percent(Math.max(to - from, 0.001));
    render(this.#overlay, svg("rect", { x: percent(from), width, height: "100%" }));
  }

  #point({ type, clientX, pointerType, pointerId, button: pressed }) {
    const { left, width } = this.#overlay.ownerSVGElement.getBoundingClientRect();
    const at = Math.min(Math.max((clientX - left) / width, 0), 1);
    const [from, { valueAt }] = [this.#dragFrom, this.#xAxis];
    // On a touch screen a drag has to scroll the page.
    if (type === "pointerdown" && pointerType === "mouse" && pressed === 0) {
      this.#dragFrom = at;
      this.plot.setPointerCapture(pointerId);
    } else if (type === "pointerup" && from !== null) {
      this.#dragFrom = null;
      if (Math.abs(at - from) > LEAST_DRAG) this.#zoomTo([from, at].map(valueAt));
    }
    this.#read(valueAt(at));
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const action = {
      ArrowLeft: () => this.#step(-1),
      ArrowRight: () => this.#step(1),
      Home: () => this.#step(-Infinity),
      End: () => this.#step(Infinity),
      "+": () => this.#scale(0.5),
      "=": () => this.#scale(0.5),
      "-": () => this.#scale(2),
      Escape: () => this.#zoomTo(null),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }

  #step(by) {
    const stops = [...new Set(this.plot.lines.flatMap(({ x }) => x))].sort((a, b) => a - b);
    const from = this.#cursor === null ? stops.length - 1 : nearest(stops, this.#cursor);
    this.#read(stops[Math.max(0, Math.min(stops.length - 1, from + by))]);
  }

  #scale(factor) {
    const { at, has, valueAt } = this.#xAxis;
    const centre = this.#cursor !== null && has(this.#cursor) ? at(this.#cursor) : 1;
    this.#zoomTo([0, 1].map((end) => valueAt(centre + (end - centre) * factor)));
  }

  #zoomTo(range) {
    this.#zoom = range;
    this.plot.focus({ preventScroll: true });
    this.#draw();
  }
}
