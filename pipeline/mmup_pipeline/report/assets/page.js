// The controls, what each of them changes, and the first drawing of the page.

function showReturns() {
  const key = $("measure").value;
  budget.showReturns(key, MEASURES[key], stop, amount);
  $("returns-note").textContent = sentences(
    ...budget.returnsNotes(key),
    stops[0][OBJECTIVE] === null && `The ${facts.objective} is ${TOO_LARGE} for some budgets, or all.`,
    facts.is_about_worst && key === OBJECTIVE && "Where the line is flat, the upgrades do not help the worst site, and go to the next worst.",
  );
}

function showSitesAndSite() {
  if (!IS_ONE_SITE) showSites();
  showSite();
}

/** Bring the whole page to an amount of the slider. */
function showBudget(asked) {
  stop = lastWithin(stops, budget.key, Math.max(asked, LEAST));
  amount = budget.restAt(asked, stop);
  if (run.complete) sites = run.sitesAt(stop.budget);
  $("budget").value = amount;
  $("budget").ariaValueText = $("budget-box").value = money(amount);
  $("why-not").textContent = "";
  showFigures();
  map?.showFirst(stop.budget);
  if (budget.hasReturns) showReturns();
  showUpgrades();
  if (run.complete) showSitesAndSite();
}

Object.assign($("budget"), { step: budget.step, min: LEAST, max: MOST });
$("budget").oninput = () => showBudget(budget.slidTo(Number($("budget").value), stop));
$("budget-box").onchange = () => {
  const asked = parseAmount($("budget-box").value);
  showBudget(asked ?? amount);
  $("why-not").textContent = asked === null ? "Type a number, such as 1,500 or 1500.25." : budget.whyNot(asked, stop);
};
$("print").onclick = () => print();
$("reset").onclick = () => showBudget(MOST);
$("measure").onchange = showReturns;
$("search").oninput = showUpgrades;
$("site-search").oninput = findSite;
$("site-picker").onchange = () => {
  picked = $("site-picker").value;
  showSite();
  map?.focus(picked);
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
$("fairness").hidden = $("site-search").hidden = $("site-picker").hidden = IS_ONE_SITE;
if (sites.length) {
  document.querySelector("main").classList.add("ready");
  const sections = [...document.querySelectorAll("section[data-name]:not([hidden])")];
  $("contents").append(...sections.map(({ id, dataset }) => element("a", { href: `#${id}` }, dataset.name)));
  if (facts.map) map = new LinkMap(run, chooseSite);
  showBudget(MOST);
  showChoices(SITE_NAMES);
  showFixedLists();
  if (!run.complete) showSitesAndSite();
}
document.querySelector("main").ariaBusy = "false";
