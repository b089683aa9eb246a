// The charts. Lines differ by dash and width as well as by colour.

const STYLE = getComputedStyle(document.body);
const [INK, SOFT, RULE, ACCENT, SWITCH] = ["ink", "soft", "rule", "accent", "switch"].map((name) => STYLE.getPropertyValue(`--${name}`));
const MOST_POINTS = 1500;

/** Evenly spaced items, the first and the last among them, and few enough to draw at once. */
function thinned(items) {
  const stride = Math.ceil(items.length / MOST_POINTS);
  return items.filter((_, i) => i % stride === 0 || i === items.length - 1);
}

/** Plotly reads its labels as HTML. */
const plainLabel = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("\n", "<br>");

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
  // Amounts are long, and one line would run off a narrow chart.
  calloutLabel: (amount, cost) => `${moneyText(amount)} spent:\n${cost}`,
});

/** An axis for costs: logarithmic, and saying so, where they span orders of magnitude. */
function costAxis(name, values, unit = UNITS.of_cost) {
  const known = values.filter((value) => value !== null);
  const [least, most] = [Math.min(...known), Math.max(...known)];
  if (least > 0 && most > 300 * least) {
    const dtick = Math.ceil(Math.log10(most / least) / 7);
    return { title: { text: titled(name, unit ? `${unit}, log scale` : "log scale") }, type: "log", dtick, tickformat: most < 1e12 && least > 1e-5 ? ",~f" : "~e" };
  }
  return { title: { text: titled(name, unit) }, tickformat: most < 1e12 && most > 1e-3 ? ",~f" : "~g" };
}

const legend = (place) => ({ ...place, itemclick: false, itemdoubleclick: false });

function trace(points, label, style) {
  const [x, y] = [0, 1].map((i) => points.map((point) => point[i]));
  const mode = points.length <= 30 ? "lines+markers" : "lines";
  return { x, y, mode, hovertext: points.map((point) => plainLabel(label(...point))), hoverinfo: "text", cliponaxis: false, ...style };
}

function plot(id, traces, height, xaxis, yaxis, more = {}) {
  const axis = (own) => ({ fixedrange: true, automargin: true, zeroline: false, gridcolor: RULE, ...own, title: { text: plainLabel(own.title.text), standoff: 10 } });
  const layout = {
    height,
    margin: { l: 60, r: 16, t: 12, b: 44 },
    font: { family: STYLE.fontFamily, size: 12, color: SOFT },
    hoverlabel: { bgcolor: "#fff", bordercolor: SOFT, font: { color: INK } },
    showlegend: false,
    xaxis: axis({ showline: true, linecolor: SOFT, ticks: "outside", ...xaxis }),
    yaxis: axis({ ticklabelstandoff: 6, ...yaxis }),
    ...more,
  };
  return Plotly.react($(id), traces, layout, { displayModeBar: false, responsive: true });
}

/**
 * A curve that is solid as far as the chosen point, which is marked, and dotted beyond it.
 * It passes through that point if `isOnCurve`. `guides` are more traces, and with them a legend gives the curve its `name`.
 */
function plotChoice(id, points, chosen, height, across, up, { isOnCurve = true, shape = "linear", guides = [], name, measure = "cost" } = {}) {
  const label = (x, y) => across.label(x, measureText(measure, y));
  const calloutLabel = (x, y) => plainLabel((across.calloutLabel ?? across.label)(x, measureText(measure, y)));
  const kept = thinned(points);
  const [first, last] = [points[0][0], points.at(-1)[0]];
  const mode = points.length <= 30 ? "lines+markers" : "lines";
  const joint = isOnCurve ? chosen : lastWithin(kept, 0, chosen[0]);
  const [earlier, later] = [kept.filter(([x]) => x < joint[0]), kept.filter(([x]) => x > joint[0])];
  const traces = [
    trace([joint, ...later], label, { mode, showlegend: false, line: { color: SOFT, width: 1.5, dash: "dot", shape } }),
    trace([...earlier, joint], label, { mode, name, line: { color: ACCENT, width: 3, shape } }),
    trace([chosen], label, { showlegend: false, marker: { size: 13, color: "#fff", line: { color: INK, width: 3 } } }),
    ...guides,
  ];
  const yaxis = costAxis(up, [...kept.map(([, y]) => y), ...guides.flatMap((guide) => guide.y)], unitOf(measure));
  const late = chosen[0] - first > 0.6 * (last - first);
  const callout = {
    x: chosen[0], y: yaxis.type === "log" ? Math.log10(chosen[1]) : chosen[1], text: `<b>${calloutLabel(...chosen)}</b>`,
    xanchor: late ? "right" : "left", ax: late ? 0 : 16, ay: late ? -height / 3 : -18, standoff: 8, arrowhead: 0, arrowwidth: 1,
    arrowcolor: SOFT, bgcolor: "#fff", font: { color: INK },
  };
  const annotations = chosen[1] === null ? [] : [callout];
  const above = legend({ orientation: "h", x: 0, y: 1.02, yanchor: "bottom" });
  return plot(id, traces, height, across.axis(last - first), yaxis, { annotations, showlegend: guides.length > 0, legend: above });
}

/** Chart a site's own choices, unless it has only one. */
function plotSiteCurve(points, chosen, across, options) {
  const hasChoices = points.length > 1;
  $("curve-chart").parentElement.hidden = !hasChoices;
  if (hasChoices) plotChoice("curve-chart", points, chosen, 360, across, "Site cost", options);
}

/** Site costs in falling order, before and after. */
function plotProfile(id, profile) {
  const side = (key, style) =>
    trace(
      profile.map((point) => [point.place + 1, point[key]]),
      (place, cost) => `No. ${number(place)} ${key}: ${costText(cost)}`,
      { name: capital(key), ...style },
    );
  const traces = [
    side("after", { line: { color: ACCENT, width: 3 }, marker: { size: 8 }, legendrank: 2 }),
    side("before", { line: { color: INK, width: 1.5, dash: "4px,3px" }, marker: { size: 10, symbol: "square-open" }, legendrank: 1 }),
  ];
  const xaxis = countAxis("Sites, the costliest first", profile.at(-1).place);
  const yaxis = costAxis("Site cost", profile.flatMap((point) => [point.before, point.after]));
  return plot(id, traces, 270, xaxis, yaxis, { showlegend: true, legend: legend({ x: 1, xanchor: "right", y: 1, yanchor: "top" }) });
}

/** Each site's saving against what it cost before. Upgraded sites are dots, and the others ticks. */
function plotGains(id, sites) {
  const label = (_, __, site) => `${clip(site.agent, 50)}: ${number(site.cost_before)} → ${costText(site.cost_after)}`;
  const group = (isUpgraded, marker) => {
    const own = sites.filter((site) => site.upgrades > 0 === isUpgraded);
    const points = own.map((site) => [site.cost_before, fall(site.cost_before, site.cost_after), site]);
    return trace(points, label, { mode: "markers", marker, customdata: own.map((site) => site.agent) });
  };
  const traces = [
    group(false, { symbol: "line-ns-open", size: 8, color: SOFT, opacity: 0.6 }),
    group(true, { size: sites.length > 500 ? 4 : 8, color: ACCENT, opacity: 0.75 }),
  ];
  const xaxis = { ...costAxis("Site cost before", sites.map((site) => site.cost_before)), showgrid: false };
  return plot(id, traces, 270, xaxis, { title: { text: "Cost saved" }, ticksuffix: "%", rangemode: "tozero" });
}

addEventListener("beforeprint", () => {
  for (const layer of document.querySelectorAll(".main-svg")) {
    layer.setAttribute("viewBox", `0 0 ${layer.getAttribute("width")} ${layer.getAttribute("height")}`);
  }
});
addEventListener("afterprint", () => {
  for (const layer of document.querySelectorAll(".main-svg")) layer.removeAttribute("viewBox");
});
