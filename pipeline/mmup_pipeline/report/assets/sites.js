// The sites side by side: which get the upgrades, how their costs are spread, the costliest, and those at a bound.

const savingOf = (site) => (site.cost_before ?? Infinity) - site.cost_after;

function bars(site) {
  const longest = Math.max(...sites.slice(0, 100).map((other) => other.cost_before ?? other.cost_after));
  const before = site.cost_before ?? site.cost_after;
  const share = (part, whole) => `width: ${Math.min(100 * (part / whole) || 0, 100)}%`;
  return element("div", { className: "bar", style: share(before, longest) }, element("div", { style: share(site.cost_after, before) }));
}

const upgradesColumn = numberColumn("Upgrades", (site) => number(site.upgrades));
const changeColumn = minor(numberColumn("Change", (site) => change(site.cost_before, site.cost_after) || "–"));
/** It stands in for the map, on a page that has none. */
const upgradedTable = $("upgraded") && new Table("upgraded", [
  siteColumn,
  upgradesColumn,
  ...budget.spendColumns.slice(0, 1).map(minor),
  costColumn("Saves", (site) => cost(savingOf(site), "–")),
  changeColumn,
], { onScreen: 5, onPaper: 10, empty: "No site gets an upgrade." });
const costliestTable = new Table("worst", [
  siteColumn,
  ...(facts.weighted ? [minor(numberColumn("Weight", (site) => number(site.weight)))] : []),
  minor(upgradesColumn),
  ...budget.spendColumns.map(minor),
  ...(facts.has_switches ? [minor(costColumn("Today", (site) => cost(site.cost_today)))] : []),
  costColumn(facts.has_switches ? "Switching alone" : "Before", (site) => cost(site.cost_before)),
  costColumn("After", (site) => cost(site.cost_after)),
  changeColumn,
  { title: "□ before   ■ after", cell: bars, className: "bars" },
]);
const boundsTable = new Table("bounds", [
  siteColumn,
  textColumn("Is at", (site) => [atMinimum(site) && "its minimum", atMaximum(site) && "its maximum", atLimit(site) && "its spend limit"].filter(Boolean).join(" and ") || "–"),
  minor(upgradesColumn),
  minor(costColumn("Cost", (site) => cost(site.cost_after))),
  ...budget.boundColumns(cost),
]);

function showSites() {
  if (upgradedTable) {
    $("where-note").textContent = sentences("These sites get upgrades. The one that saves most comes first.", WHOLE_PLAN);
    upgradedTable.show(sites.filter((site) => site.upgrades).sort((a, b) => falling(savingOf(a), savingOf(b))), ON_THIS_PAGE);
  }
  showSpread();
  costliestTable.show(sites, ON_THIS_PAGE);
  showBounds();
}

function showSpread() {
  const profile = run.profileOf(sites);
  const middle = profile.find((point) => point.place === Math.floor((facts.agents - 1) / 2));
  const course = ({ before, after }) =>
    before === after ? `stays at ${costText(after)}` : before === null ? `is ${costText(after)}` : `falls from ${costText(before)} to ${costText(after)}`;
  $("fairness-note").textContent = sentences(
    `The highest cost of any site ${course(profile[0])}${facts.agents > 2 ? `, and that of the middle site ${course(middle)}` : ""}.`,
    facts.has_switches && "Here, “before” means with switching alone.",
    WHOLE_PLAN,
  );

  // The listed sites of a larger run are no fair sample of it, so they get no such chart.
  const dots = facts.upgrades && sites.length === facts.agents ? thinned(sites.filter((site) => site.cost_before !== null)) : [];
  $("gains-chart").parentElement.hidden = dots.length < 2;
  if (dots.length > 1) {
    plotGains("gains-chart", dots);
    $("gains-chart").removeAllListeners("plotly_click");
    $("gains-chart").on("plotly_click", ({ points }) => {
      chooseSite(points[0].customdata);
      goTo($("site"));
    });
  }
  plotProfile("profile-chart", profile);
  $("gains-note").textContent = sentences(
    "A dot is an upgraded site, and a tick is one that is left as it is.",
    dots.length < facts.agents && `This shows ${number(dots.length)} of ${counted(facts.agents, "site")}.`,
  );
}

function showBounds() {
  const count = (key, test) => (run.complete ? sites.filter(test).length : (facts[key] ?? 0));
  const [low, high] = [count("at_minimum", atMinimum), count("at_maximum", atMaximum)];
  $("bounds-note").textContent = sentences(
    high && `${counted(high, "site")} ${high === 1 ? "has" : "have"} as many upgrades as are allowed there.`,
    low && `${counted(low, "site")} ${low === 1 ? "has" : "have"} just the minimum that is required there.`,
    facts.limited && `${counted(facts.limited, "site")} may spend only so much, which can rule out an upgrade before the limit is reached.`,
  );
  $("bounds").parentElement.hidden = !$("bounds-note").textContent;
  const bound = sites.filter((site) => atMinimum(site) || atMaximum(site) || isLimited(site));
  boundsTable.show(bound.sort((a, b) => atMaximum(b) - atMaximum(a) || budget.byBound(a, b)), ON_THIS_PAGE);
}
