// The lists of work: the upgrades with their search and download, the switching steps, the locks and the regions.

const reasonTags = (row) => (row.locked ? [tag("locked in")] : row.required ? [tag("required")] : []);
const upgradeColumns = [
  { ...numberColumn("Rank", (row) => number(row.rank)), className: "number rank" },
  ...anySiteColumn,
  ...(run.regions && !IS_ONE_SITE ? [minor(textColumn("Region", (row) => row.region ?? ""))] : []),
  textColumn("Link to upgrade", (row) => [mapLink(row), ...reasonTags(row)]),
  minor(textColumn("Replaces", (row) => linkName(replaced(row)))),
  minor(costColumn("Link cost", (row) => `${cost(row.default_cost, "new")} → ${cost(row.upgraded_cost)}`)),
  costColumn("Saves", (row) => cost(row.saving, row.default_cost === null ? "new build" : "–")),
  minor(costColumn("Site cost after", (row) => cost(row.agent_cost_after))),
  ...budget.priceColumns,
];
const upgradesTable = new Table("upgrades", upgradeColumns, { onScreen: 15, onPaper: Infinity, empty: "No upgrade matches." });

/** Show the upgrades as far as the slider that match the search. The table, the download and the printout get the same rows. */
function showUpgrades() {
  const query = $("search").value.trim();
  const terms = folded(query).split(/\s+/);
  const matches = (row) => {
    row.text ??= folded(`${row.agent} ${row.region ?? ""} ${linkName(row)} ${linkName(replaced(row))}`);
    return terms.every((term) => row.text.includes(term));
  };
  const listed = run.upgrades.slice(0, stop.budget);
  const [rows, isCut] = [query ? listed.filter(matches) : listed, listed.length < stop.budget];
  $("ranking-note").textContent = sentences(
    budget.rankingNote(stop),
    listed.some((row) => linkName(replaced(row))) && "An upgraded link may replace another, which its site then no longer needs.",
    isCut && `This page has only the first ${number(listed.length)}, as do its download and its printout. To get them all, run mmup export.`,
  );
  $("found").textContent = query && rows.length
    ? `The search for “${query}” finds ${number(rows.length)} of ${counted(listed.length, "upgrade")}. The download and the printout have the same rows.`
    : "";
  $("upgrades").hidden = !stop.budget;
  upgradesTable.show(rows);

  const extent = isCut ? `only-first-${listed.length}-of-${stop.budget}` : stop.budget;
  const which = rows.length === 1 ? "this one" : `${query ? "these" : isCut ? "the first" : "all"} ${number(rows.length)}`;
  $("take-away").hidden = !rows.length;
  $("download").textContent = `Download ${which} as CSV`;
  $("download").onclick = () => downloadUpgrades(rows, `upgrades-${query && `${rows.length}-found-in-`}${extent}.csv`);
}

/** Show the lists that are of the whole plan, wherever the slider is. */
function showFixedLists() {
  document.querySelectorAll("#first .name").forEach((name, i) => run.upgrades[i] && name.replaceChildren(mapLink(run.upgrades[i])));
  $("download-note").textContent = sentences(
    facts.is_rounded && "Costs are rounded as they are shown. For all their digits, run mmup export.",
    hasGuardedText(run.upgrades) && "In the file, a name that a spreadsheet would take for a formula begins with an added apostrophe.",
  );
  const list = (id, rows, columns) => $(id) && new Table(id, columns, { onPaper: Infinity }).show(rows);
  list("steps", run.switching, [...anySiteColumn, textColumn("Step", (row) => capital(row.action)), textColumn("Link", mapLink)]);
  list("locked", run.locks, [...anySiteColumn, textColumn("Link", mapLink), textColumn("Lock", (row) => LOCK_MEANINGS[row.lock])]);
  if ($("locked") && !run.locks.length) $("locked").textContent = "No link is locked out or done already.";
  list("regions", run.regions, [
    ...budget.regionColumns(),
    minor(costColumn("Cost before", (row) => cost(row.cost_before))),
    minor(costColumn("Cost after", (row) => cost(row.cost_after))),
    minor(numberColumn("Change", (row) => change(row.cost_before, row.cost_after) || "–")),
  ]);
}
