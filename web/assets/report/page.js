// The report: one run, or a comparison with a tab for each run.

/** The shortest kind of name that tells the runs apart. */
function runTitles(runs) {
  const kinds = [(run) => run.name, (run) => run.log.split("/")[0], (run) => run.log.split("/")[1], (run) => run.log];
  const distinct = kinds.map((kind) => runs.map(kind)).find((titles) => new Set(titles).size === runs.length);
  return distinct ?? runs.map((run, index) => `${index + 1}: ${run.log}`);
}

{
  const runs = JSON.parse(document.getElementById("data").textContent);
  const titles = runTitles(runs);
  const axis = new TimeAxis({ zoomable: true });
  const view = el(".stack");
  const views = runs.map((run, index) => [titles[index], () => runView(run, axis)]);
  if (runs.length > 1) views.unshift(["Comparison", () => comparisonView(runs, titles, axis)]);
  const tabs = views.map(([title], index) => button(title, () => showView(index)));

  function showView(chosen) {
    axis.destroy();
    axis.zoom(null);
    fill(view, views[chosen][1]());
    tabs.forEach((tab, index) => tab.setAttribute("aria-pressed", index === chosen));
  }

  const hint = el("span.faint.hint", "Drag across a plot to zoom");
  const unzoom = Object.assign(button("Show the whole run", () => axis.zoom(null)), { className: "unzoom" });
  axis.onZoom = (range) => (unzoom.hidden = !range);
  const header = el("header", masthead("report", runs.length > 1 ? count(runs.length, "run") : runs[0].name, hint));
  const footer = el("footer", "Plots count time from the start of the run. Where updates outnumber pixels, lines show their means and ages their range.");
  document.body.append(el("main", header, runs.length > 1 && el("nav", tabs), view, footer), unzoom);
  showView(0);
}
