// One chart. Its legend gives each line's latest value, or its value under the pointer.
import { h, render } from "../lib/dom.js";
import { button, swatch } from "./layout.js";
import { CONFIG, layout, loadPlotly, traces } from "./plotly.js";

const KEYS = "Left and right arrows read values, plus and minus zoom, Escape resets.";

function nearest(values, target) {
  const distance = (index) => Math.abs(values[index] - target);
  return values.reduce((best, _, index) => (distance(index) < distance(best) ? index : best), 0);
}

export class Chart {
  #lines = [];
  #view = null;
  #drawn = null;
  /** The x under the pointer or the arrow keys; null shows the latest values. */
  #cursor = null;

  /** `measure` is `{title, format, hoverFormat, fromZero}`. */
  constructor(measure, signal) {
    this.measure = measure;
    this.signal = signal;
    this.plot = h("div", {
      class: "plot",
      tabindex: 0,
      role: "application",
      "aria-label": `${measure.title} chart. ${KEYS}`,
      onkeydown: (event) => this.#press(event),
      onblur: () => {
        if (this.#drawn && !signal.aborted) Plotly.Fx.unhover(this.plot);
        this.#read(null);
      },
    });
    this.reset = button("Reset zoom", () => this.resetZoom(), { class: "quiet", hidden: true });
    this.legend = h("ul", { class: "legend" });
    const caption = h("figcaption", null, h("h2", null, measure.title), this.reset);
    const attributes = { class: "card chart", "aria-label": measure.title, hidden: true };
    this.element = h("figure", attributes, caption, this.plot, this.legend);

    const resizes = new ResizeObserver(() => this.#draw());
    resizes.observe(this.plot);
    addEventListener("themechange", () => this.#draw(), { signal });
    signal.addEventListener("abort", () => {
      resizes.disconnect();
      window.Plotly?.purge(this.plot);
    });
  }

  /**
   * Each line is `{name, color, dashed, x, y}`, and may have the index of one `marked` point, which
   * the legend then gives in place of the latest. `apart` flags points to draw beside the line, as
   * measured on all the test rows. Without any line, the chart is hidden.
   */
  show(lines, view) {
    this.#lines = lines.filter((line) => line.x.length);
    this.#view = view;
    this.element.hidden = !this.#lines.length;
    this.#read(this.#cursor);
    this.#draw();
  }

  resetZoom() {
    this.plot.focus({ preventScroll: true });
    Plotly.relayout(this.plot, { "xaxis.autorange": true, "yaxis.autorange": true });
  }

  async #draw() {
    // After a failure the next poll comes here again, and the banner already says what is wrong.
    if (!(await loadPlotly().catch(() => null))) return;
    if (this.signal.aborted || !this.plot.clientWidth) return;
    const look = layout(this.plot, this.measure, this.#view);
    const outline = ({ color, y, marked }) => [color, y.length, y.at(-1), marked];
    const state = JSON.stringify([look, this.#lines.map(outline)]);
    if (state === this.#drawn) return;
    const isFirst = this.#drawn === null;
    this.#drawn = state;
    this.#keepZoom(look);
    await Plotly.react(this.plot, traces(this.#lines, this.measure), look, CONFIG);
    if (isFirst && !this.signal.aborted) this.#listen();
  }

  /** New points keep the user's zoom; another axis or scale drops it. */
  #keepZoom(look) {
    const scales = ({ xaxis, yaxis }) => [xaxis.title.text, xaxis.type, yaxis.type].join();
    const present = this.plot.layout;
    if (!present || scales(present) !== scales(look)) return;
    for (const axis of ["xaxis", "yaxis"]) {
      const { autorange, range } = present[axis];
      if (autorange === false) Object.assign(look[axis], { autorange, range });
    }
  }

  #listen() {
    for (const name of ["plotly_hover", "plotly_click"]) {
      this.plot.on(name, ({ points }) => this.#read(points[0].x));
    }
    this.plot.on("plotly_unhover", () => this.#read(null));
    this.plot.on("plotly_afterplot", () => {
      const { xaxis, yaxis } = this.plot.layout;
      this.reset.hidden = xaxis.autorange !== false && yaxis.autorange !== false;
    });
  }

  #read(cursor) {
    this.#cursor = cursor;
    const entry = ({ name, color, dashed, x, y, marked, apart }) => {
      const index = cursor === null ? (marked ?? x.length - 1) : nearest(x, cursor);
      return h(
        "li",
        null,
        swatch({ color, dashed }),
        h("bdi", { title: name }, name),
        h("b", null, this.measure.format(y[index])),
        h(
          "small",
          null,
          `at ${this.#view.axis.format(x[index])}`,
          apart?.[index] && " ◆ all test rows",
        ),
      );
    };
    render(this.legend, this.#lines.map(entry));
  }

  #press(event) {
    if (this.#drawn === null || event.ctrlKey || event.metaKey || event.altKey) return;
    const action = {
      ArrowLeft: () => this.#step(-1),
      ArrowRight: () => this.#step(1),
      Home: () => this.#step(-Infinity),
      End: () => this.#step(Infinity),
      "+": () => this.#zoom(0.5),
      "=": () => this.#zoom(0.5),
      "-": () => this.#zoom(2),
      Escape: () => this.resetZoom(),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }

  #step(by) {
    const stops = [...new Set(this.#lines.flatMap((line) => line.x))].sort((a, b) => a - b);
    const from = this.#cursor === null ? stops.length - 1 : nearest(stops, this.#cursor);
    const x = stops[Math.max(0, Math.min(stops.length - 1, from + by))];
    Plotly.Fx.hover(this.plot, { xval: x });
    this.#read(x);
  }

  #zoom(factor) {
    const [low, high] = this.plot.layout.xaxis.range;
    const at = this.#view.logX ? Math.log10(this.#cursor) : this.#cursor;
    const centre = Number.isFinite(at) ? at : high;
    const range = [low, high].map((end) => centre + (end - centre) * factor);
    Plotly.relayout(this.plot, { "xaxis.range": range });
  }
}
