// Tables that show a page of rows at a time, and more of them on paper.

const textColumn = (title, cell) => ({ title, cell, className: "" });
const numberColumn = (title, cell) => ({ title, cell, className: "number" });
const tag = (text) => element("span", { className: "tag" }, text);

class Table {
  /** Each column's `cell` makes text or elements of a row. */
  constructor(id, columns, { onScreen = 10, onPaper = onScreen, empty = "" } = {}) {
    Object.assign(this, { host: $(id), columns, onScreen, empty, rows: [], start: 0 });
    addEventListener("beforeprint", () => this.draw(onPaper));
    addEventListener("afterprint", () => this.draw());
  }

  /** Show these rows from their start. `remark` follows their count. */
  show(rows, remark = "") {
    Object.assign(this, { rows, remark, start: 0 });
    this.draw();
  }

  draw(size = this.onScreen) {
    const { rows, columns, start } = this;
    if (!rows.length) return this.host.replaceChildren(this.empty);
    const line = (cell, content) =>
      element("tr", {}, ...columns.map((column) => element(cell, { className: column.className }, ...[content(column)].flat())));
    const head = element("thead", {}, line("th", (column) => column.title));
    const body = element("tbody", {}, ...rows.slice(start, start + size).map((row) => line("td", (column) => column.cell(row))));
    this.host.replaceChildren(element("div", { className: "scroll" }, element("table", {}, head, body)));
    if (rows.length > size || this.remark) this.host.append(this.pager(size));
  }

  pager(size) {
    const { rows, start } = this;
    const last = Math.floor((rows.length - 1) / size) * size;
    const turns = { First: 0, Previous: Math.max(start - size, 0), Next: Math.min(start + size, last), Last: last };
    const buttons = Object.entries(turns).map(([label, to], i) => {
      const onclick = () => {
        this.start = to;
        this.draw();
        this.host.querySelectorAll(".pager button")[i].focus({ preventScroll: true });
      };
      return element("button", { type: "button", disabled: to === start, onclick }, label);
    });
    const range = `${number(start + 1)} to ${number(Math.min(start + size, rows.length))} of ${number(rows.length)}`;
    return element("div", { className: "pager" }, element("span", {}, range, this.remark), ...(last ? buttons : []));
  }
}
