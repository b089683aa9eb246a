// The page's sections, and what each control changes.

const run = await Run.load();
const { stops } = run;
const budget = new Budget(run);
const [LEAST, MOST] = [stops[0][budget.key], stops.at(-1)[budget.key]];
const MOST_CHOICES = 500;
const WHOLE_PLAN = run.complete ? "" : " This is for the whole plan, wherever the slider is.";
const WHOLE_HEADLINE = document.querySelector("h1").textContent;

const OBJECTIVE = run.objectiveKey;
const MEASURES = { [OBJECTIVE]: capital(facts.objective), total_cost: "Total cost", ...(!IS_ONE_SITE && { worst_cost: "Worst site’s cost" }) };

// The slider is at `amount`, which pays for the plan as far as `stop`. A stop's `budget` is its number of upgrades.
let [amount, stop] = [MOST, stops.at(-1)];
let sites = run.sitesAt(facts.upgrades);
// The page opens on the site that saves most, if possible among those whose drawing has room for names.
const savingOf = (site) => (site.cost_before ?? Infinity) - site.cost_after;
const appeal = (site) => (site.links.length > 0) + (savingOf(site) > 0) * (site.links.length && site.nodes <= MOST_NAMED ? 2 : 1);
let picked = sites.toSorted((a, b) => appeal(b) - appeal(a) || falling(savingOf(a), savingOf(b)))[0]?.agent;

let map = null;

/** Show a site in its own section, and on the map. */
function choose(agent) {
  picked = agent;
  $("site-search").value = "";
  showChoices();
  showChosenSite();
}

function showChosenSite() {
  showSite();
  map?.focus(picked);
}

function pick(agent) {
  choose(agent);
  $("site").scrollIntoView();
}

function siteLink({ agent }) {
  const onclick = () => pick(agent);
  return run.sites.has(agent) ? element("button", { type: "button", className: "link", onclick }, agent) : agent;
}

function bars(site) {
  const longest = Math.max(...worstTable.rows.slice(0, 100).map((other) => other.cost_before ?? other.cost_after));
  const before = site.cost_before ?? site.cost_after;
  const share = (part, whole) => `width: ${Math.min(100 * (part / whole) || 0, 100)}%`;
  return element("div", { className: "bar", style: share(before, longest) }, element("div", { style: share(site.cost_after, before) }));
}

// Where any cost has decimals, all in a table get two, so that their digits line up.
const hasDecimals = sites.some((site) => site.cost_after % 1 || site.cost_before % 1);
function cost(value, missing) {
  const text = number(value, missing);
  const [whole, decimals = ""] = text.split(".");
  return hasDecimals && /^[\d,.]+$/.test(text) ? `${whole}.${decimals.padEnd(2, "0")}` : text;
}

const siteColumn = textColumn("Site", siteLink);
const upgradesColumn = numberColumn("Upgrades", (site) => number(site.upgrades));
const reasonTags = (row) => (row.locked ? [tag("locked in")] : row.required ? [tag("required")] : []);
const upgradeColumns = [
  { ...numberColumn("Rank", (row) => number(row.rank)), className: "number rank" },
  ...(IS_ONE_SITE ? [] : [{ ...siteColumn, className: "site" }]),
  ...(run.regions && !IS_ONE_SITE ? [minor(textColumn("Region", (row) => row.region ?? ""))] : []),
  textColumn("Link to upgrade", (row) => [linkName(row), ...reasonTags(row)]),
  minor(textColumn("Replaces", (row) => linkName(replaced(row)))),
  minor(costColumn("Link cost", (row) => `${cost(row.default_cost, "new")} → ${cost(row.upgraded_cost)}`)),
  costColumn("Saves", (row) => cost(row.saving, "new build")),
  minor(costColumn("Site cost after", (row) => cost(row.agent_cost_after))),
  ...budget.priceColumns,
];
const upgradesTable = new Table("upgrades", upgradeColumns, { onScreen: 15, onPaper: Infinity, empty: "No upgrade matches." });
const siteTable = new Table("site-upgrades", upgradeColumns.filter((column) => !["Site", "Region"].includes(column.title)), { onScreen: 5, onPaper: 12 });
const worstTable = new Table("worst", [
  siteColumn,
  ...(facts.weighted ? [minor(numberColumn("Weight", (site) => number(site.weight)))] : []),
  minor(upgradesColumn),
  ...budget.spendColumns.map(minor),
  ...(facts.has_switches ? [minor(costColumn("Today", (site) => cost(site.cost_today)))] : []),
  costColumn(facts.has_switches ? "Switching alone" : "Before", (site) => cost(site.cost_before)),
  costColumn("After", (site) => cost(site.cost_after)),
  minor(numberColumn("Change", (site) => change(site.cost_before, site.cost_after) || "–")),
  { title: "□ before   ■ after", cell: bars, className: "bars" },
]);
const boundsTable = new Table("bounds", [
  siteColumn,
  textColumn("Sits at", (site) => [atMinimum(site) && "its minimum", atMaximum(site) && "its maximum", atLimit(site) && "its spend limit"].filter(Boolean).join(" and ") || "–"),
  minor(upgradesColumn),
  minor(costColumn("Cost", (site) => cost(site.cost_after))),
  ...budget.boundColumns(cost),
]);

/** The lists that are of the whole plan, wherever the slider is. */
function showRegionsAndSteps() {
  if (run.regions?.length) {
    new Table("regions", [
      ...budget.regionColumns(),
      minor(costColumn("Cost before", (row) => cost(row.cost_before))),
      minor(costColumn("Cost after", (row) => cost(row.cost_after))),
      minor(numberColumn("Change", (row) => change(row.cost_before, row.cost_after) || "–")),
    ], { onPaper: Infinity }).show(run.regions);
  }
  if (facts.has_switches) {
    const columns = [...(IS_ONE_SITE ? [] : [siteColumn]), textColumn("Step", (row) => capital(row.action)), textColumn("Link", linkName)];
    new Table("steps", columns, { onPaper: Infinity }).show(run.switching);
  }
}

/** What switching alone does to a cost, as words that follow a figure for today. */
function bySwitching(today, before) {
  if (!facts.has_switches) return "no link may be switched";
  if (before === null) return "switching alone cannot connect it all";
  if (number(today) === number(before)) return "switching alone saves nothing";
  return `switching alone ${today > before ? "saves" : "adds"} ${costText(Math.abs(today - before))}`;
}

function showFigures() {
  const isWhole = stop === stops.at(-1);
  const tile = (id, title, value, detail, aside) => {
    const lines = Object.entries({ value, detail, aside }).map(([className, text]) => element("dd", { className }, text));
    return element("div", { id }, element("dt", {}, title), ...lines);
  };
  const measure = (key) => {
    const [before, after] = [facts[`${key}_before`], stop[key]];
    const since = before > after ? `${change(before, after)} from ${measureText(key, before)}` : "unchanged";
    const detail = after === null ? budget.beyondFloats : before === null ? "no finite figure before" : since;
    const worst = key === "worst_cost" && (run.complete || isWhole) && sites[0].agent;
    const aside = [facts.switching_first && before > after && "by the upgrades", key === OBJECTIVE && "the objective", worst].filter(Boolean).join(" · ");
    return tile(key, MEASURES[key], measureText(key, after, TOO_LARGE), detail, aside);
  };
  const reach = IS_ONE_SITE ? `of ${counted(facts.edges, "link")}` : `at ${number(stop.sites)} of ${counted(facts.agents, "site")}`;
  fillSteadily(
    $("figures"),
    tile(...budget.tile(stop, reach)),
    ...(facts.is_operated ? [tile("today", "Total cost today", costText(facts.total_cost_today, TOO_LARGE), bySwitching(facts.total_cost_today, facts.total_cost_before), "")] : []),
    ...[...new Set(["total_cost", "worst_cost", OBJECTIVE])].filter((key) => key in MEASURES).map(measure),
  );
  fillSteadily(document.querySelector("h1"), isWhole ? WHOLE_HEADLINE : headlineAt(stop, budget));
  $("whole-plan").classList.toggle("set-aside", !isWhole);
  $("what-if").hidden = $("reset").disabled = isWhole;
  $("what-if").textContent = budget.whatIf(stop);
}

function showReturns() {
  const key = $("measure").value;
  budget.showReturns(key, MEASURES[key], stop, amount);
  const sentences = budget.returnsNotes(key);
  if (stops[0][OBJECTIVE] === null) sentences.push(`The ${facts.objective} is ${TOO_LARGE} for some budgets, or all.`);
  if (facts.objective.startsWith("worst")) sentences.push("Where the line is flat, upgrades go to the next worst sites.");
  $("returns-note").textContent = sentences.join(" ");
}

function showFairness() {
  const profile = run.profileOf(sites);
  const middle = profile.find((point) => point.place === Math.floor((facts.agents - 1) / 2));
  const course = ({ before, after }) =>
    before === after ? `stays at ${costText(after)}` : before === null ? `is ${costText(after)}` : `falls from ${costText(before)} to ${costText(after)}`;
  $("fairness-note").textContent =
    `The highest site cost ${course(profile[0])}` + (facts.agents > 2 ? `, and that of the middle site ${course(middle)}.` : ".") +
    (facts.has_switches ? " Here, “before” is with switching alone." : "") + WHOLE_PLAN;

  // The listed sites of a larger run are no fair sample of it, so they get no such chart.
  const dots = facts.upgrades && sites.length === facts.agents ? thinned(sites.filter((site) => site.cost_before !== null)) : [];
  $("gains-chart").parentElement.hidden = dots.length < 2;
  if (dots.length > 1) {
    plotGains("gains-chart", dots);
    $("gains-chart").removeAllListeners("plotly_click");
    $("gains-chart").on("plotly_click", (event) => pick(event.points[0].customdata));
  }
  plotProfile("profile-chart", profile);
  const some = dots.length < facts.agents ? ` This shows ${number(dots.length)} of ${counted(facts.agents, "site")}.` : "";
  $("gains-note").textContent = `A dot is an upgraded site, and a tick is one left as it is.${some}`;

  const partly = run.sites.size < facts.agents ? " on this page" : "";
  worstTable.show(sites, partly);
  showBounds(partly);
}

function showBounds(partly) {
  const count = (key, test) => (run.complete ? sites.filter(test).length : (facts[key] ?? 0));
  const [low, high] = [count("at_minimum", atMinimum), count("at_maximum", atMaximum)];
  $("bounds-note").textContent = [
    high && `${counted(high, "site")} ${high === 1 ? "has" : "have"} as many upgrades as are allowed there.`,
    low && `${counted(low, "site")} ${low === 1 ? "has" : "have"} just the minimum that is required there.`,
    facts.limited && `${counted(facts.limited, "site")} may spend only so much, which can rule out an upgrade before the limit is reached.`,
  ].filter(Boolean).join(" ") || "No site is held at a minimum or a maximum.";
  const bound = sites.filter((site) => atMinimum(site) || atMaximum(site) || isLimited(site));
  boundsTable.show(bound.sort((a, b) => atMaximum(b) - atMaximum(a) || budget.byBound(a, b)), partly);
}

function showUpgrades() {
  const query = $("search").value.trim();
  const terms = query.toLowerCase().split(/\s+/);
  const matches = (row) => {
    row.text ??= `${row.agent} ${row.region ?? ""} ${linkName(row)} ${linkName(replaced(row))}`.toLowerCase();
    return terms.every((term) => row.text.includes(term));
  };
  const rows = run.upgrades.slice(0, stop.budget);
  const isCut = rows.length < stop.budget;
  const partly = isCut ? ` This page has only the first ${number(rows.length)}, as do its download and its printout; mmup export writes them all.` : "";
  $("download").textContent = `Download ${isCut ? "the first " : rows.length > 1 ? "all " : ""}${number(rows.length)} as CSV`;
  $("download").onclick = () => downloadUpgrades(rows, stop.budget);
  $("take-away").hidden = !rows.length;
  $("ranking-note").textContent = budget.rankingNote(stop) + (stop.budget ? ` An upgraded link may take another’s place in its site.${partly}` : "");
  $("upgrades").hidden = !stop.budget;
  upgradesTable.show(query ? rows.filter(matches) : rows, query ? ` that match “${query}”, among ${counted(rows.length, "upgrade")}` : "");
}

/** Fill the picker with the sites that match its search box, and keep `picked` among them. */
function showChoices() {
  const query = $("site-search").value.trim().toLowerCase();
  const names = [...run.sites.keys()].filter((name) => name.toLowerCase().includes(query));
  if (query && names.length) picked = names.find((name) => name.toLowerCase() === query) ?? names[0];
  const shown = new Set([...names.slice(0, MOST_CHOICES), picked]);
  const rest = names.length ? names.length - shown.size : null;
  const hint = rest === null ? "No site matches" : `${number(rest)} more: type to find them`;
  const options = [...shown].map((name) => new Option(name, name, false, name === picked));
  $("site-picker").replaceChildren(...options, ...(rest === 0 ? [] : [element("option", { disabled: true }, hint)]));
}

function showSite() {
  const site = sites.find((each) => each.agent === picked);
  const percent = change(site.cost_before, site.cost_after);
  $("site-name").textContent = site.agent;
  const today = `Today it costs ${costText(site.cost_today)}, and ${bySwitching(site.cost_today, site.cost_before)}.`;
  $("site-note").textContent = [
    site.region ? `It is in the region ${site.region}.` : "",
    facts.has_switches ? today : "",
    site.upgrades
      ? `With ${budget.given(site)} its cost is ${costText(site.cost_after)}, ` +
        (site.cost_before === null ? "and it needs new builds." : percent ? `down from ${costText(site.cost_before)} (${percent}).` : "as before.")
      : `It gets no upgrade, and its cost ${facts.has_switches ? "is then" : "stays at"} ${costText(site.cost_after)}.`,
    budget.prospects(site),
    atMaximum(site) ? "It is at its maximum." : atMinimum(site) ? "It is at its minimum." : "",
    WHOLE_PLAN,
  ].filter(Boolean).join(" ");
  $("curve-note").textContent = budget.showCurve(site);
  showTree(site);
  if (!IS_ONE_SITE) siteTable.show(site.rows.slice(0, site.upgrades), site.rows.length < site.upgrades ? " on this page" : "");
}

function showTree(site) {
  const isGraph = site.nodes !== null;
  const noun = facts.is_operated || facts.has_sources ? "network" : isGraph ? (site.components > 1 ? "forest" : "tree") : "basis";
  $("tree-title").textContent = `Its ${noun} in this plan`;
  if (!site.links.length) {
    const isLarge = (isGraph && !facts.is_operated ? site.nodes - site.components : site.edges) > facts.largest_tree;
    const reason = isLarge ? "is too large to draw" : site.curve.length ? "is empty" : "is left out, to keep this page small";
    $("tree").replaceChildren(element("p", { className: "notice" }, `This site’s ${noun} ${reason}.`));
    $("tree-note").textContent = "The table “basis” has every site’s chosen links.";
    return;
  }
  const links = treeOf(site);
  const upgraded = number(links.filter((link) => link.upgraded).length);
  $("tree").replaceChildren(isGraph ? drawTree(links) : drawBasis(links));
  $("tree-note").textContent = isGraph
    ? `Thick links are upgraded: ${upgraded} of ${number(links.length)}. This is a diagram, not a map.`
    : `The cheapest choice in this ${site.matroid} matroid. Those marked ▲ are upgraded: ${upgraded} of ${number(links.length)}.`;
}

function showBudget(asked) {
  stop = lastWithin(stops, budget.key, Math.max(asked, LEAST));
  amount = budget.restAt(asked, stop);
  if (run.complete) sites = run.sitesAt(stop.budget);
  $("budget").value = $("budget-box").value = amount;
  $("why-not").textContent = "";
  showFigures();
  map?.showFirst(stop.budget);
  if (budget.hasReturns) showReturns();
  showUpgrades();
  if (run.complete) showSites();
}

function showSites() {
  if (!IS_ONE_SITE) showFairness();
  showSite();
}

for (const id of ["budget", "budget-box"]) Object.assign($(id), { step: budget.step, min: LEAST, max: MOST });
$("budget").oninput = () => showBudget(budget.slidTo(Number($("budget").value), stop));
$("budget-box").onchange = () => {
  const asked = $("budget-box").value === "" ? amount : Number($("budget-box").value);
  showBudget(asked);
  $("why-not").textContent = budget.whyNot(asked, stop);
};
$("print").onclick = () => print();
$("reset").onclick = () => showBudget(MOST);
$("measure").onchange = showReturns;
$("search").oninput = showUpgrades;
$("site-search").oninput = () => {
  showChoices();
  showChosenSite();
};
$("site-picker").onchange = () => {
  picked = $("site-picker").value;
  showChosenSite();
};

// The chart starts with the objective, unless that is beyond floats somewhere.
const drawable = Object.keys(MEASURES).filter((key) => stops.at(-1)[key] !== null);
$("measure").append(...drawable.map((key) => new Option(MEASURES[key], key)));
$("measure").value = drawable.find((key) => stops[0][key] !== null) ?? drawable[0];
$("measure").hidden = drawable.length < 2;
$("control").hidden = MOST === LEAST;
$("returns").hidden = !budget.hasReturns;
$("ranking").hidden = !facts.upgrades;
$("unscripted").hidden = true;
$("live").hidden = !sites.length;
$("fairness").hidden = $("site-search").hidden = $("site-picker").hidden = IS_ONE_SITE;
$("download-note").textContent = facts.changes_to_list.length ? `${facts.changes_to_list.join(" ")} mmup export has them in full.` : "";
if (facts.map) map = new LinkMap(run, choose);
if (sites.length) {
  showBudget(MOST);
  showChoices();
  showRegionsAndSteps();
  if (!run.complete) showSites();
}
document.querySelector("main").ariaBusy = "false";
