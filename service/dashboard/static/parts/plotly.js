// Loads Plotly, and says how a chart looks in its terms. Plotly reads labels as markup, so it is
// given numbers and our own words only; users' names go in the legend, which is ordinary text.
import { h } from "../lib/dom.js";
import { themeColor } from "../lib/theme.js";

// The tool bar stays off: among its buttons is one that sends the chart to an outside service.
export const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };

const MOST_MARKERS = 30;
let loading = null;

const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

/** The library is large, so only pages with charts fetch it. A failed fetch can be tried again. */
export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const onload = () => resolve(window.Plotly);
    const onerror = () => {
      loading = null;
      reject(new Error("Cannot load the chart library."));
    };
    document.head.append(h("script", { src: "static/plotly.min.js", onload, onerror }));
  });
  return loading;
}

export function traces(lines, { hoverFormat }) {
  const few = lines.every(({ x }) => x.length <= MOST_MARKERS);
  return lines.flatMap(({ x, y, color, dashed, marked, apart = [] }) => {
    const trace = (isApart, look) => {
      const own = (_, index) => Boolean(apart[index]) === isApart;
      const hovertemplate = `%{y:${hoverFormat}}<extra></extra>`;
      return { x: x.filter(own), y: y.filter(own), type: "scatter", hovertemplate, ...look };
    };
    const marker = { color: themeColor(color), opacity: 1, line: { width: 0 } };
    const size = marked >= 0 ? x.map((_, index) => (index === marked ? 11 : 5)) : 4;
    const joined = trace(false, {
      mode: few || x.length === 1 || marked >= 0 ? "lines+markers" : "lines",
      line: { color: marker.color, width: dashed ? 1.5 : 2, dash: dashed ? "dot" : "solid" },
      marker: { ...marker, size },
    });
    if (!apart.includes(true)) return [joined];
    const diamonds = { mode: "markers", marker: { ...marker, size: 8, symbol: "diamond" } };
    return [joined, trace(true, diamonds)];
  });
}

export function layout(element, { fromZero }, { axis, logX, logY }) {
  const common = (log) => ({
    type: log ? "log" : "linear",
    gridcolor: themeColor("grid"),
    linecolor: themeColor("border"),
    zeroline: false,
    automargin: true,
    ticklabelstandoff: 6,
    nticks: log ? 6 : 0,
    minorloglabels: "complete",
    exponentformat: fromZero ? "SI" : "e",
  });
  return {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { l: 52, r: 12, t: 8, b: 44 },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { family: getComputedStyle(element).fontFamily, size: 11, color: themeColor("muted") },
    showlegend: false,
    hovermode: "x",
    hoverdistance: -1,
    // On a touch screen a drag has to scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: {
      ...common(logX),
      title: { text: axis.unit, standoff: 8, font: { size: 11 } },
      hoverformat: axis.hoverFormat ?? ",.4~r",
      ...(axis.ticks && {
        tickvals: axis.ticks.map((_, index) => index),
        ticktext: axis.ticks.map(asText),
      }),
      rangemode: axis.ticks ? "normal" : "tozero",
      showline: true,
      showspikes: true,
      spikemode: "across",
      spikedash: "solid",
      spikethickness: -1,
      spikecolor: themeColor("muted"),
    },
    yaxis: { ...common(logY), rangemode: fromZero ? "tozero" : "normal" },
  };
}
