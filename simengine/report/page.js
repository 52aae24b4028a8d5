// Draws the view that a viewer's controls select. Users' text is set as text, or comes escaped in a table.
"use strict";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "resetViews"]],
  toImageButtonOptions: { format: "svg" },
};
const LEGEND = { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", font: { size: 11 } };
const TOUCH = matchMedia("(pointer: coarse)").matches;

function unpack(script) {
  const bytes = Uint8Array.from(atob(script.textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

const plotlyLoaded = unpack(document.getElementById("plotly")).then((code) => add(document.head, "script", "", code));

function add(parent, tag, className, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

// Lays out all boxes before any is drawn, so that the page does not jump.
function layOut(target, view) {
  target.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
  target.replaceChildren();
  if (view.caption) add(target, "p", "caption", view.caption);
  const plots = [];
  for (const [topic, charts] of view.topics) {
    if (topic) add(target, "h3", "", topic);
    const grid = add(target, "div", charts.length > 4 ? "grid many" : "grid");
    for (const chart of charts) {
      const figure = add(grid, "figure", "");
      figure.dataset.key = chart.key;
      add(figure, "figcaption", "", chart.title);
      if (chart.data.length) {
        const plot = add(figure, "div", "plot");
        plot.style.height = `${chart.layout.height}px`;
        plots.push([plot, chart]);
      }
      if (chart.note || !chart.data.length) add(figure, "p", "note", chart.note || "Nothing to show.");
    }
  }
  target.insertAdjacentHTML("beforeend", view.table ?? "");
  return plots;
}

async function show(viewer) {
  const turn = (viewer.turn = Symbol());
  viewer.setAttribute("aria-busy", "true");
  const key = [...viewer.querySelectorAll("select")].map((select) => select.value).join();
  const view = JSON.parse(await unpack(viewer.querySelector(`script[data-key="${key}"]`)));
  await plotlyLoaded;
  if (viewer.turn !== turn) return;
  for (const [plot, { data, layout }] of layOut(viewer.querySelector(".view"), view)) {
    // On a touch screen, a drag scrolls the page.
    const screen = { legend: { ...layout.legend, ...LEGEND }, dragmode: TOUCH ? false : "zoom" };
    await Plotly.newPlot(plot, data, { ...layout, ...screen }, CONFIG);
    await new Promise((resume) => setTimeout(resume));
    if (viewer.turn !== turn) return;
  }
  viewer.setAttribute("aria-busy", "false");
}

for (const viewer of document.querySelectorAll(".viewer")) {
  viewer.addEventListener("change", () => show(viewer));
  show(viewer);
}
