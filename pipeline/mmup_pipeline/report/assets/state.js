// What the page's sections share: the run, where the slider is, and which site is chosen.

const run = await Run.load();
const { stops } = run;
const budget = new Budget(run);
const [LEAST, MOST] = [stops[0][budget.key], stops.at(-1)[budget.key]];
const WHOLE_PLAN = run.complete ? "" : "This is for the whole plan, wherever the slider is.";
const ON_THIS_PAGE = run.sites.size < facts.agents ? " on this page" : "";

// The slider is at `amount`, which pays for the plan as far as `stop`. A stop's `budget` is its number of upgrades.
let [amount, stop] = [MOST, stops.at(-1)];
/** The listed sites as that much of the plan leaves them, the costliest first. */
let sites = run.sitesAt(facts.upgrades);
let map = null;

// Where any cost has decimals, all in a table get two, so that their digits line up.
const hasDecimals = sites.some((site) => site.cost_after % 1 || site.cost_before % 1);
function cost(value, missing) {
  const text = number(value, missing);
  const [whole, decimals = ""] = text.split(".");
  return hasDecimals && /^[\d,.]+$/.test(text) ? `${whole}.${decimals.padEnd(2, "0")}` : text;
}

const linkButton = (text, title, act) => element("button", { type: "button", className: "link", title, onclick: (event) => act(event.currentTarget) }, text);

/** A site's name, which leads to its own section if the page lists it. */
function siteLink({ agent }) {
  const open = (origin) => {
    chooseSite(agent);
    goTo($("site"), origin);
  };
  return run.sites.has(agent) ? linkButton(agent, "Show this site", open) : agent;
}

/** The name of the link in a row of upgrades, switching steps or locks. It leads to the map, if that has the link. */
function mapLink(row) {
  const link = map?.linkOf(row);
  const open = (origin) => {
    chooseSite(row.agent);
    map.select(link);
    goTo($("map"), origin);
  };
  return link ? Object.assign(linkButton(linkName(row), "Show this link on the map", open), { className: "link to-map" }) : linkName(row);
}

const siteColumn = textColumn("Site", siteLink);
/** That column, for a list that needs it only if there are several sites. */
const anySiteColumn = IS_ONE_SITE ? [] : [{ ...siteColumn, className: "site" }];
