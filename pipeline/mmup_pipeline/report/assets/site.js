// One site: finding it by name, and its figures, its curve, its tree and its upgrades.

const MOST_CHOICES = 500;
const SITE_NAMES = [...run.sites.keys()].sort(ALPHABET.compare).map((name) => ({ name, text: folded(name) }));
const siteTable = new Table("site-upgrades", upgradeColumns.filter((column) => !["Site", "Region"].includes(column.title)), { onScreen: 5, onPaper: 12 });

// The page opens on the site that saves most, if possible among those whose drawing has room for names.
const appeal = (site) => (site.links.length > 0) + (savingOf(site) > 0) * (site.links.length && site.nodes <= MOST_NAMED ? 2 : 1);
/** The name of the site that is shown, or null while the search matches none. */
let picked = sites.toSorted((a, b) => appeal(b) - appeal(a) || falling(savingOf(a), savingOf(b)))[0]?.agent;
let lastPicked = picked;

/** Show a site in its own section, and on the map. */
function chooseSite(agent) {
  picked = agent;
  $("site-search").value = "";
  showChoices(SITE_NAMES);
  showSite();
  map?.focus(picked);
}

/** Show the site that best matches the search box: one with just that name, or else with a name that begins so. */
function findSite() {
  const typed = $("site-search").value.trim();
  const query = folded(typed);
  const found = SITE_NAMES.filter(({ text }) => text.includes(query));
  const best = found.find(({ name }) => name === typed) ?? found.find(({ text }) => text === query) ?? found.find(({ text }) => text.startsWith(query));
  picked = query ? ((best ?? found[0])?.name ?? null) : lastPicked;
  showChoices(found);
  showSite();
  map?.focus(picked);
}

/** Fill the picker with some of `SITE_NAMES`. */
function showChoices(choices) {
  const shown = new Set(choices.slice(0, MOST_CHOICES).map(({ name }) => name));
  if (picked !== null) shown.add(picked);
  const rest = choices.length - shown.size;
  const hint = element("option", { disabled: true, selected: !shown.size }, shown.size ? `${number(rest)} more: type to find them` : "No match");
  const options = [...shown].map((name) => new Option(name, name, false, name === picked));
  $("site-picker").replaceChildren(...options, ...(rest || !shown.size ? [hint] : []));
}

function showSite() {
  const site = sites.find((each) => each.agent === picked);
  $("site-details").hidden = !site;
  $("site-name").textContent = site?.agent ?? "";
  $("no-site").textContent = site ? "" : `No site${ON_THIS_PAGE} matches “${$("site-search").value.trim()}”.`;
  if (!site) return;
  lastPicked = picked;
  const percent = change(site.cost_before, site.cost_after);
  const since = site.cost_before === null ? "and it needs new builds" : percent ? `down from ${costText(site.cost_before)} (${percent})` : "as before";
  $("site-note").textContent = sentences(
    site.region && `It is in the region ${site.region}.`,
    facts.has_switches && `Today it costs ${costText(site.cost_today)}, and ${bySwitching(site.cost_today, site.cost_before)}.`,
    site.upgrades
      ? `With ${budget.given(site)}, its cost is ${costText(site.cost_after)}, ${since}.`
      : `It gets no upgrade, and its cost ${facts.has_switches ? "is then" : "stays at"} ${costText(site.cost_after)}.`,
    budget.prospects(site),
    atMaximum(site) ? "It has as many upgrades as are allowed there." : atMinimum(site) && "It has just the minimum that is required there.",
    WHOLE_PLAN,
  );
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
    $("tree-note").textContent = "The run’s table “basis” has every site’s chosen links.";
    return;
  }
  const links = treeOf(site).map((link) => ({ ...link, lock: run.lockOn({ ...link, agent: site.agent })?.lock }));
  const upgraded = `${number(links.filter((link) => link.upgraded).length)} of ${number(links.length)}`;
  const has = (lock) => isGraph && links.some((link) => link.lock === lock);
  $("tree").replaceChildren(isGraph ? drawTree(links, $("tree").clientWidth) : drawBasis(links));
  $("tree-note").textContent = sentences(
    isGraph ? `Thick links are upgraded: ${upgraded}.` : `This is the cheapest choice in its ${site.matroid} matroid. Those marked ▲ are upgraded: ${upgraded}.`,
    has("done") && "Dashed links are done already.",
    has("out") && "Dotted links are locked out.",
    isGraph && "This is a diagram, not a map.",
  );
}

// The tree is drawn at its true size, so that its names stay legible on a narrow screen.
addEventListener("resize", () => {
  const site = sites.find((each) => each.agent === picked);
  if (site) showTree(site);
});
