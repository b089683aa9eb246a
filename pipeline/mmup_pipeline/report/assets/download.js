// The list of upgrades as a CSV file. Its columns have the names that they have in the table `plan`.

const CSV_COLUMNS = [
  ...["rank", "agent", "edge_id", "source", "target", "default_cost", "upgraded_cost"],
  ...["replaces_edge_id", "replaces_source", "replaces_target", "saving", "agent_cost_after", "required"],
  ...["price", "spend_after", "locked", "region", "payback"],
];

/** An apostrophe before text that a spreadsheet would take for a formula, by the rule of reading/guarded_text.py. */
const guardFormula = (text) => (/^(['\t\n\f\r ]*[=+\-@]|'*[\t\r])/.test(text) && !/^[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?$/.test(text) ? `'${text}` : text);

const csvCell = (value) => (typeof value === "string" ? `"${guardFormula(value).replaceAll('"', '""')}"` : (value ?? ""));

/** Save the first rows of a list of `wanted` upgrades. If they are not all of it, the file's name says so. */
function downloadUpgrades(rows, wanted) {
  const columns = CSV_COLUMNS.filter((name) => name in rows[0]);
  const lines = [columns, ...rows.map((row) => columns.map((name) => csvCell(row[name])))].map((cells) => `${cells.join(",")}\r\n`);
  // The byte order mark tells Excel that the file is UTF-8.
  const href = URL.createObjectURL(new Blob(["\ufeff", lines.join("")], { type: "text/csv" }));
  const count = rows.length < wanted ? `only-first-${rows.length}-of-${wanted}` : wanted;
  element("a", { href, download: `upgrades-${count}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
