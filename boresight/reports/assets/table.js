// A table that sorts, searches and pages. Only one page is ever in the document, however many rows there are.

import { emptyNote, html, show } from "./dom.js";
import { countText } from "./format.js";

const NATURAL_ORDER = new Intl.Collator("en", { numeric: true });

function compareValues(a, b) {
  if (typeof a === "string" && typeof b === "string") return NATURAL_ORDER.compare(a, b);
  return a == null || b == null ? (a == null) - (b == null) : a - b;
}

export class Table {
  #rows = [];
  #page = 0;

  /** Each column is {name, title, value(row), cell(row, value), numeric, minor}; a minor one is left out when narrow.
   *  `order` is a column's name, with "-" before it for descending. `onChange` hears of a new order or search. */
  constructor({ label, columns, empty, pageSize = 10, order = columns[0].name, query = "", onChange = () => {} }) {
    Object.assign(this, { columns, empty, pageSize, order, query, onChange });
    const kind = ({ numeric, minor }) => `${numeric ? "numeric" : ""} ${minor ? "minor" : ""}`;
    this.kinds = columns.map(kind);
    this.headings = columns.map((column) =>
      html("th", { scope: "col", class: kind(column) },
        html("button", { type: "button", onclick: () => this.#sortBy(column.name) }, column.title)));
    this.search = html("input", {
      type: "search", value: query, placeholder: "Search", "aria-label": `Search ${label}`,
      oninput: () => this.#change({ query: this.search.value }),
    });
    this.body = html("tbody");
    this.message = html("div");
    this.range = html("span", { class: "note" });
    this.previous = html("button", { type: "button", onclick: () => this.#turn(-1) }, "Previous");
    this.next = html("button", { type: "button", onclick: () => this.#turn(1) }, "Next");
    this.pager = html("footer", { class: "pager" }, this.range, this.previous, this.next);
    const table = html("table", { "aria-label": label }, html("thead", {}, html("tr", {}, this.headings)), this.body);
    this.element = html("div", {}, html("div", { class: "scrolls" }, table), this.message, this.pager);
    this.#render();
  }

  update(rows) {
    this.#rows = rows;
    this.#render();
  }

  #sortBy(name) {
    this.#change({ order: this.order === name ? `-${name}` : name });
  }

  #change(changes) {
    Object.assign(this, changes);
    this.#page = 0;
    this.#render();
    this.onChange({ order: this.order, query: this.query });
  }

  #turn(pages) {
    this.#page += pages;
    this.#render();
  }

  #matching() {
    const words = this.query.toLowerCase().split(/\s+/).filter(Boolean);
    if (!words.length) return this.#rows;
    const searched = this.columns.filter((column) => !column.numeric);
    return this.#rows.filter((row) => {
      const text = searched.map((column) => column.value(row) ?? "").join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
  }

  #render() {
    const direction = this.order.startsWith("-") ? -1 : 1;
    const sorted = this.columns.find((column) => column.name === this.order.replace(/^-/, "")) ?? this.columns[0];
    const rows = this.#matching().map((row) => [sorted.value(row), row]);
    rows.sort(([a], [b]) => direction * compareValues(a, b));
    const pages = Math.ceil(rows.length / this.pageSize);
    this.#page = Math.max(0, Math.min(this.#page, pages - 1));
    const first = this.#page * this.pageSize;
    const shown = rows.slice(first, first + this.pageSize);
    show(this.body, shown.map(([, row]) => this.#line(row)));
    show(this.message, !rows.length && emptyNote(this.#rows.length ? `Nothing matches “${this.query}”.` : this.empty));
    this.headings.forEach((heading, index) =>
      heading.setAttribute("aria-sort", this.columns[index] !== sorted ? "none" : direction > 0 ? "ascending" : "descending"));
    this.range.textContent = `${countText(first + 1)} to ${countText(first + shown.length)} of ${countText(rows.length)}`;
    this.previous.disabled = this.#page === 0;
    this.next.disabled = this.#page >= pages - 1;
    this.pager.hidden = pages <= 1;
  }

  #line(row) {
    return html("tr", {}, this.columns.map(({ value, cell = (_, text) => text }, index) =>
      html("td", { class: this.kinds[index] }, cell(row, value(row)))));
  }
}
