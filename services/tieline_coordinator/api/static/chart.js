// Convergence curves. Plotly is large, so it is fetched beside the page and never holds it up.

import { fill, h } from "./shared/dom.js";
import { button, empty } from "./shared/widgets.js";

const MOST_POINTS = 2000;
export const STAGES = { sensitivity: "Sensitivity", opf: "Dispatch", diagnosis: "Diagnosis" };
const darkMode = matchMedia("(prefers-color-scheme: dark)");
let plotly;

function loadPlotly() {
  plotly ??= new Promise((resolve, reject) => {
    if (window.Plotly) return resolve(window.Plotly);
    const onerror = () => {
      plotly = null;
      reject(new Error("The chart library did not load."));
    };
    document.head.append(h("script", { src: "static/plotly.min.js", onload: () => resolve(window.Plotly), onerror }));
  });
  return plotly;
}

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

const inStage = (rounds, stage) => rounds.filter((round) => round.stage === stage);

/** Zero has no place on a logarithmic axis. A very long run is thinned, keeping its last round. */
function curve(rounds, field, name, position) {
  const all = rounds.filter((round) => round[field] > 0);
  const stride = Math.ceil(all.length / MOST_POINTS);
  const points = all.filter((_, at) => (all.length - 1 - at) % stride === 0);
  return {
    name,
    x: points.map((round) => round.round),
    y: points.map((round) => round[field]),
    mode: points.length < 25 ? "lines+markers" : "lines",
    line: { color: colour(position ? "bad" : "accent"), dash: position ? "dot" : "solid", width: 2 },
    hovertemplate: "%{y:.3~g}",
  };
}

function layout(yTitle, lastRound, values) {
  const decades = Math.log10(Math.max(...values) / Math.min(...values));
  const ticks = decades > 2 && { dtick: Math.ceil(decades / 8) };
  const axis = { gridcolor: colour("rule"), zeroline: false, fixedrange: true, automargin: true };
  return {
    font: { family: getComputedStyle(document.body).fontFamily, color: colour("muted"), size: 12 },
    paper_bgcolor: colour("surface"),
    plot_bgcolor: colour("surface"),
    margin: { l: 56, r: 8, t: 28, b: 40 },
    xaxis: { ...axis, title: { text: "Round" }, rangemode: "tozero", ...(lastRound < 8 && { dtick: 1 }) },
    yaxis: { ...axis, title: { text: yTitle, standoff: 10 }, type: "log", exponentformat: "power", ...ticks },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "x unified",
  };
}

export class ConvergenceChart {
  #plot = h("div", { class: "plot", role: "img" });
  #note = h("div", { class: "plot-note" });
  #runs = [];
  #chosenStage = null;
  #drawing = null;

  constructor(container, stageButtons) {
    this.stageButtons = stageButtons;
    fill(container, this.#plot, this.#note);
    darkMode.addEventListener("change", () => this.#schedule());
    new ResizeObserver(() => this.#schedule()).observe(container);
  }

  /** One run shows mismatch and price error; two show the mismatch of each. A run is `{ name, rounds }`. */
  show(runs, emptyText = "No rounds to show") {
    this.#runs = runs;
    this.emptyText = emptyText;
    this.#schedule();
  }

  #schedule() {
    this.#drawing ??= setTimeout(() => this.#draw().catch((error) => this.#say(error.message)), 40);
  }

  #say(text) {
    this.#plot.hidden = Boolean(text);
    fill(this.#note, text && empty(text));
  }

  #stage() {
    const stages = Object.keys(STAGES).filter((name) => this.#runs.some((run) => inStage(run.rounds, name).length));
    const latest = this.#runs.findLast((run) => run.rounds.length)?.rounds.at(-1).stage;
    const stage = stages.includes(this.#chosenStage) ? this.#chosenStage : latest;
    const choose = (name) => () => {
      this.#chosenStage = name;
      this.#schedule();
    };
    const choice = (name) =>
      button(STAGES[name], choose(name), { "aria-pressed": String(name === stage), "data-key": name });
    fill(this.stageButtons, stages.length > 1 && stages.map(choice));
    return stage;
  }

  #curves(stage) {
    const [first, second] = this.#runs.map((run) => inStage(run.rounds, stage));
    const unit = stage === "sensitivity" ? "Residual (no unit)" : "Border mismatch (MW)";
    if (second) return [unit, [first, second].map((rounds, at) => curve(rounds, "mismatch", this.#runs[at].name, at))];
    const curves = [curve(first, "mismatch", unit, 0), curve(first, "price_error", "Price disagreement ($/MWh)", 1)];
    return stage === "opf" && curves[1].x.length ? ["MW or $/MWh", curves] : [unit, curves.slice(0, 1)];
  }

  async #draw() {
    const Plotly = await (this.#runs.length ? loadPlotly() : Promise.resolve()).finally(() => (this.#drawing = null));
    const stage = this.#stage();
    if (!stage) return this.#say(this.emptyText);
    if (!Plotly) return this.#schedule();
    const [yTitle, curves] = this.#curves(stage);
    if (!curves.some(({ x }) => x.length)) return this.#say("The areas agreed from the first round");
    this.#say(null);
    if (!this.#plot.clientWidth) return;
    const lastRound = Math.max(...curves.map(({ x }) => x.at(-1) ?? 0));
    const size = { width: this.#plot.clientWidth, height: this.#plot.clientHeight };
    this.#plot.setAttribute("aria-label", `${curves.map(({ name }) => name).join(" and ")} over ${lastRound} rounds`);
    const look = layout(yTitle, lastRound, curves.flatMap(({ y }) => y));
    await Plotly.react(this.#plot, curves, { ...look, ...size }, { displayModeBar: false });
  }
}
