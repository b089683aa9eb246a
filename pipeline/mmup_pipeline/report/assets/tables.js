// Tables that show a page of rows at a time, and more of them, or all, on paper.

const textColumn = (title, cell) => ({ title, cell, className: "" });
const numberColumn = (title, cell, unit) => ({ title, cell, unit, className: "number" });
const costColumn = (title, cell) => numberColumn(title, cell, UNITS.of_cost);
const moneyColumn = (title, cell) => numberColumn(title, cell, UNITS.of_money);
/** On a phone, such a column goes on a second line of its row. */
const minor = (column) => ({ ...column, className: `${column.className} minor` });
const tag = (text) => element("span", { className: "tag" }, text);
const tagged = (name, text) => (text ? [name, tag(text)] : name);

class Table {
  /** Each column's `cell` makes text or elements of a row. */
  constructor(id, columns, { onScreen = 10, onPaper = onScreen, empty = "" } = {}) {
    Object.assign(this, { host: $(id), columns, onScreen, empty, rows: [], start: 0 });
    addEventListener("beforeprint", () => this.draw(onPaper, onPaper < this.rows.length ? this.start : 0));
    addEventListener("afterprint", () => this.draw());
  }

  /** Show these rows from their start. `remark` follows their count. */
  show(rows, remark = "") {
    Object.assign(this, { rows, remark, start: 0 });
    this.draw();
  }

  /** Draw some of the rows. If a button of the table has the focus, the one in its place gets it. */
  draw(size = this.onScreen, start = this.start) {
    const buttons = () => [...this.host.querySelectorAll("button")];
    // Counted from the end, each of the pager's buttons keeps its place on a shorter page.
    const focused = buttons().reverse().indexOf(document.activeElement);
    this.fill(size, start);
    buttons().reverse()[focused]?.focus();
  }

  fill(size, start) {
    const { rows, columns } = this;
    if (!rows.length) return this.host.replaceChildren(this.empty);
    const cell = (kind, { className, title }, content) => {
      const made = element(kind, { className }, ...[content].flat());
      made.dataset.title = title;
      return made;
    };
    const line = (kind, content) => element("tr", {}, ...columns.map((column) => cell(kind, column, content(column))));
    const head = element("thead", {}, line("th", ({ title, unit }) => [title, unit ? element("small", {}, ` (${unit})`) : ""]));
    const body = element("tbody", {});
    for (const row of rows.slice(start, start + size)) body.append(line("td", (column) => column.cell(row)));
    this.host.replaceChildren(element("div", { className: "scroll" }, element("table", {}, head, body)));
    if (rows.length > size || this.remark) this.host.append(this.pager(size, start));
  }

  pager(size, start) {
    const { rows } = this;
    const last = rows.length > size ? Math.floor((rows.length - 1) / size) * size : 0;
    const turns = { First: 0, Previous: Math.max(start - size, 0), Next: Math.min(start + size, last), Last: last };
    const buttons = Object.entries(turns).map(([label, to]) => {
      const onclick = () => {
        this.start = to;
        this.draw();
      };
      return setAvailable(element("button", { type: "button", onclick }, label), to !== start);
    });
    const range = `${number(start + 1)} to ${number(Math.min(start + size, rows.length))} of ${number(rows.length)}`;
    return element("div", { className: "pager" }, element("span", {}, range, this.remark), ...(last ? buttons : []));
  }
}
