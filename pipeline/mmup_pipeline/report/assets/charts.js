// The charts. Lines differ by dash and width as well as by colour.

const MOST_POINTS = 1500;
const TICK_PIXELS = 95;

/** Evenly spaced items, the first and the last among them, and few enough to draw at once. */
function thinned(items) {
  const stride = Math.ceil(items.length / MOST_POINTS);
  return items.filter((_, i) => i % stride === 0 || i === items.length - 1);
}

/** Plotly reads its labels as HTML. */
const plainLabel = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** How many long figures fit side by side under a chart. */
const ticksAcross = (id) => clamp(Math.round($(id).clientWidth / TICK_PIXELS), 3, 10);

/** An axis for counts, with no tick between whole numbers. */
const countAxis = (text, span) => ({ title: { text }, showgrid: false, tickformat: ",d", ...(span <= 10 && { dtick: 1 }) });

/** What a chart of choices has across: `axis` lays it out for a span of values, and `label` words a point, given its cost as text. */
const countScale = (text) => ({
  axis: (span) => countAxis(text, span),
  label: (count, cost) => `${counted(count, "upgrade")}: ${cost}`,
});
const moneyScale = (text) => ({
  axis: () => ({ title: { text: titled(text, UNITS.of_money) }, showgrid: false, exponentformat: "B", separatethousands: true }),
  label: (amount, cost) => `${moneyText(amount)} spent: ${cost}`,
});

/** An axis for costs: logarithmic, and saying so, where they span orders of magnitude. */
function costAxis(name, values, unit = UNITS.of_cost, mostTicks = 7) {
  const known = values.filter((value) => value !== null);
  const [least, most] = [Math.min(...known), Math.max(...known)];
  if (least > 0 && most > 300 * least) {
    const dtick = Math.ceil(Math.log10(most / least) / mostTicks);
    return { title: { text: titled(name, unit ? `${unit}, log scale` : "log scale") }, type: "log", dtick, tickformat: most < 1e12 && least > 1e-5 ? ",~f" : "~e" };
  }
  return { title: { text: titled(name, unit) }, tickformat: most < 1e12 && most > 1e-3 ? ",~f" : "~g" };
}

function trace(points, label, style) {
  const [x, y] = [0, 1].map((i) => points.map((point) => point[i]));
  const mode = points.length <= 30 ? "lines+markers" : "lines";
  return { x, y, mode, hovertext: points.map((point) => plainLabel(label(...point))), hoverinfo: "text", cliponaxis: false, ...style };
}

/** A function that draws the chart with some id, made to draw it again whenever the page's colours change. */
const recoloured = (draw) => (id, ...rest) => redraws.set(id, () => draw(id, ...rest)).get(id)();

/** Draw a chart. Nothing but its data is inside its axes: any legend is above them. */
function plot(id, traces, height, xaxis, yaxis, showlegend = false) {
  const { paper, ink, soft, rule } = COLOURS;
  const axis = (own) => ({ fixedrange: true, automargin: true, zeroline: false, gridcolor: rule, ...own, title: { text: plainLabel(own.title.text), standoff: 10 } });
  const layout = {
    height,
    margin: { l: 50, r: 16, t: 12, b: 44 },
    font: { family: FONT_FAMILY, size: 12, color: soft },
    paper_bgcolor: paper,
    plot_bgcolor: paper,
    hoverlabel: { bgcolor: paper, bordercolor: soft, font: { color: ink } },
    showlegend,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    xaxis: axis({ showline: true, linecolor: soft, ticks: "outside", tickcolor: soft, nticks: ticksAcross(id) + 1, ...xaxis }),
    yaxis: axis({ ticklabelstandoff: 6, ...yaxis }),
  };
  return Plotly.react($(id), traces, layout, { displayModeBar: false, responsive: true });
}

/**
 * A curve that is solid as far as the chosen point, which has a ring and a line of text above the chart, and dotted beyond it.
 * It passes through that point if `isOnCurve`. `guides` are more traces, and with them a legend gives the curve its `name`.
 */
const plotChoice = recoloured((id, points, chosen, height, across, up, { isOnCurve = true, shape = "linear", guides = [], name, measure = "cost" } = {}) => {
  const { paper, ink, soft, accent } = COLOURS;
  const label = (x, y) => across.label(x, measureText(measure, y));
  const kept = thinned(points);
  const [first, last] = [points[0][0], points.at(-1)[0]];
  const mode = points.length <= 30 ? "lines+markers" : "lines";
  const joint = isOnCurve ? chosen : lastWithin(kept, 0, chosen[0]);
  const [earlier, later] = [kept.filter(([x]) => x < joint[0]), kept.filter(([x]) => x > joint[0])];
  const traces = [
    trace([joint, ...later], label, { mode, showlegend: false, line: { color: soft, width: 1.5, dash: "dot", shape } }),
    trace([...earlier, joint], label, { mode, name, line: { color: accent, width: 3, shape } }),
    trace([chosen], label, { showlegend: false, marker: { size: 13, color: paper, line: { color: ink, width: 3 } } }),
    ...guides.map((guide) => ({ ...guide, line: { ...guide.line, color: ink } })),
  ];
  const yaxis = costAxis(up, [...kept.map(([, y]) => y), ...guides.flatMap((guide) => guide.y)], unitOf(measure));
  $(id).previousElementSibling.textContent = chosen[1] === null ? "" : label(...chosen);
  return plot(id, traces, height, across.axis(last - first), yaxis, guides.length > 0);
});

/** Chart a site's own choices, unless it has only one. */
function plotSiteCurve(points, chosen, across, options) {
  const hasChoices = points.length > 1;
  $("curve-chart").parentElement.hidden = !hasChoices;
  if (hasChoices) plotChoice("curve-chart", points, chosen, 330, across, "Site cost", options);
}

/** Site costs in falling order, before and after. */
const plotProfile = recoloured((id, profile) => {
  const side = (key, style) =>
    trace(
      profile.map((point) => [point.place + 1, point[key]]),
      (place, cost) => `No. ${number(place)} ${key}: ${costText(cost)}`,
      { name: capital(key), ...style },
    );
  const traces = [
    side("after", { line: { color: COLOURS.accent, width: 3 }, marker: { size: 8 }, legendrank: 2 }),
    side("before", { line: { color: COLOURS.ink, width: 1.5, dash: "4px,3px" }, marker: { size: 10, symbol: "square-open" }, legendrank: 1 }),
  ];
  const xaxis = countAxis("Sites, the costliest first", profile.at(-1).place);
  const yaxis = costAxis("Site cost", profile.flatMap((point) => [point.before, point.after]));
  return plot(id, traces, 270, xaxis, yaxis, true);
});

/** Each site's saving against what it cost before. Upgraded sites are dots, and the others ticks. */
const plotGains = recoloured((id, sites) => {
  const label = (_, __, site) => `${clip(site.agent, 50)}: ${number(site.cost_before)} → ${costText(site.cost_after)}`;
  const group = (isUpgraded, marker) => {
    const own = sites.filter((site) => site.upgrades > 0 === isUpgraded);
    const points = own.map((site) => [site.cost_before, fall(site.cost_before, site.cost_after), site]);
    return trace(points, label, { mode: "markers", marker, customdata: own.map((site) => site.agent) });
  };
  const traces = [
    group(false, { symbol: "line-ns-open", size: 8, color: COLOURS.soft }),
    group(true, { size: sites.length > 500 ? 4 : 8, color: COLOURS.accent, opacity: 0.75 }),
  ];
  const xaxis = { ...costAxis("Site cost before", sites.map((site) => site.cost_before), UNITS.of_cost, ticksAcross(id) - 1), showgrid: false };
  return plot(id, traces, 270, xaxis, { title: { text: "Cost saved" }, ticksuffix: "%", rangemode: "tozero" });
});

addEventListener("beforeprint", () => {
  for (const layer of document.querySelectorAll(".main-svg")) {
    layer.setAttribute("viewBox", `0 0 ${layer.getAttribute("width")} ${layer.getAttribute("height")}`);
  }
});
addEventListener("afterprint", () => {
  for (const layer of document.querySelectorAll(".main-svg")) layer.removeAttribute("viewBox");
});
