// Plots, in the colours of the theme.
import { byId, element } from "./dom.js";

const THEME = "loopwright-theme";
const INKS = {
  light: { text: "#3d4a5a", grid: "#e8ecf1", zero: "#c5cdd8", tip: "#ffffff", lines: {} },
  dark: {
    text: "#b4c0cf", grid: "#26313e", zero: "#46556a", tip: "#0e141b",
    lines: { "#000000": "#e6ecf3", "#0072B2": "#56B4E9", "#D55E00": "#FF8A47", "#777777": "#98A5B5", "#a0a0a0": "#76859A", "#56B4E9": "#F0E442" },
  },
};
const darkSystem = matchMedia("(prefers-color-scheme: dark)");
// What each plot was last given.
const given = new WeakMap();
const theme = () => document.documentElement.dataset.theme ?? (darkSystem.matches ? "dark" : "light");

function themed({ data, layout }) {
  const ink = INKS[theme()];
  const recoloured = (part) => part && { ...part, color: ink.lines[part.color] ?? part.color };
  // Plotly would round a hover label to the precision of the ticks, and write 2500 as 2.5k.
  const axis = (own) => ({
    ...(own.type === "date" ? {} : { hoverformat: ".7~g", exponentformat: "power", minexponent: 7 }),
    ...own, gridcolor: ink.grid, zerolinecolor: ink.zero,
  });
  const axes = Object.entries(layout).filter(([name]) => /^[xy]axis/.test(name)).map(([name, own]) => [name, axis(own)]);
  return [
    data.map((trace) => ({ ...trace, ...Object.fromEntries(["line", "marker"].filter((part) => trace[part]).map((part) => [part, recoloured(trace[part])])) })),
    {
      ...layout, ...Object.fromEntries(axes),
      paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: ink.text },
      hoverlabel: { bgcolor: ink.tip, font: { color: ink.text }, namelength: -1 },
      modebar: { bgcolor: "rgba(0,0,0,0)", color: ink.zero, activecolor: ink.text },
    },
  ];
}

export function draw(holder, { data, layout }, changes = {}) {
  const figure = { data, layout: { ...layout, ...changes } };
  // Only a plot that is dragged for something else needs a button to zoom.
  const buttons = changes.dragmode ? { modeBarButtons: [["select2d", "zoom2d", "autoScale2d"]] } : { displayModeBar: false };
  given.set(holder, () => draw(holder, figure, { ...changes, shapes: holder.layout.shapes }));
  resizing.observe(holder);
  return Plotly.react(holder, ...themed(figure), { displaylogo: false, ...buttons });
}

export function drawAll(id, plots, height = 380) {
  const holders = plots.map((plot) => element("div", { role: "img", ariaLabel: plot.title }));
  const figure = (plot, index) => element("figure", {}, element("figcaption", {}, plot.title), holders[index], element("p", { className: "quiet" }, plot.caption));
  for (const old of byId(id).querySelectorAll(".js-plotly-plot")) {
    resizing.unobserve(old);
    Plotly.purge(old);
  }
  byId(id).replaceChildren(...plots.map(figure));
  plots.forEach((plot, index) => draw(holders[index], plot.figure, { height }));
}

// A plot may be drawn while it is hidden, and its column may change without the window doing so.
const resizing = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    const drawn = target.querySelector(".main-svg")?.width.baseVal.value;
    if (contentRect.width && drawn && Math.abs(drawn - contentRect.width) > 2) Plotly.Plots.resize(target);
  }
});

// Null leaves the choice to the system.
export function useTheme(name) {
  if (name) document.documentElement.dataset.theme = name;
  else delete document.documentElement.dataset.theme;
  byId("theme").ariaPressed = theme() === "dark";
  return Promise.all([...document.querySelectorAll(".js-plotly-plot")].map((holder) => given.get(holder)?.()));
}

export const useChosenTheme = () => useTheme(localStorage.getItem(THEME));

byId("theme").addEventListener("click", () => {
  localStorage.setItem(THEME, theme() === "dark" ? "light" : "dark");
  useChosenTheme();
});
darkSystem.addEventListener("change", useChosenTheme);
useChosenTheme();
