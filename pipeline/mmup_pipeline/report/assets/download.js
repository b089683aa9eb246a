// The list of upgrades as a CSV file. Its columns have the names that they have in the table `plan`.

const CSV_COLUMNS = [
  ...["rank", "agent", "edge_id", "source", "target", "default_cost", "upgraded_cost"],
  ...["replaces_edge_id", "replaces_source", "replaces_target", "saving", "agent_cost_after", "required"],
  ...["price", "spend_after", "locked", "region", "payback"],
];

/** An apostrophe before text that a spreadsheet would take for a formula, by the rule of reading/side_rows.py. */
const guardFormula = (text) => (/^(['\t\n\f\r ]*[=+\-@]|'*[\t\r])/.test(text) && !/^[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?$/.test(text) ? `'${text}` : text);

const hasGuardedText = (rows) => rows.some((row) => CSV_COLUMNS.some((name) => typeof row[name] === "string" && guardFormula(row[name]) !== row[name]));
const csvCell = (value) => (typeof value === "string" ? `"${guardFormula(value).replaceAll('"', '""')}"` : (value ?? ""));

function downloadUpgrades(rows, fileName) {
  const columns = CSV_COLUMNS.filter((name) => name in rows[0]);
  const lines = [columns, ...rows.map((row) => columns.map((name) => csvCell(row[name])))].map((cells) => `${cells.join(",")}\r\n`);
  // The byte order mark tells Excel that the file is UTF-8.
  const href = URL.createObjectURL(new Blob(["\ufeff", lines.join("")], { type: "text/csv" }));
  element("a", { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
