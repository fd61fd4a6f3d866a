// Saving tables as CSV.

import { DATA } from "./values.js";

// A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
function csvCell(cell) {
  const text = String(cell ?? "");
  const isNumber = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text);
  const inert = /^[=+\-@\t\r]/.test(text) && !isNumber ? `'${text}` : text;
  return /[",\n\r]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

function download(name, rows) {
  const text = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`).join("");
  const link = document.createElement("a");
  // Excel needs the byte-order mark to read UTF-8.
  link.href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  link.download = `${name}.csv`;
  link.click();
}

export function offerDownloads() {
  for (const button of document.querySelectorAll("button[data-table]")) {
    const name = button.dataset.table;
    button.addEventListener("click", () => download(name, DATA.tables[name]));
  }
  for (const table of document.querySelectorAll("table[id]:not(.grid)")) {
    const shown = () =>
      [...table.rows].map((row) => [...row.cells].map((cell) => cell.textContent));
    const holder = document.createElement("p");
    const button = holder.appendChild(document.createElement("button"));
    holder.className = "controls";
    button.type = "button";
    button.id = `download-${table.id}`;
    button.textContent = "Download as CSV";
    button.addEventListener("click", () => download(table.id, DATA.tables?.[table.id] ?? shown()));
    table.parentElement.after(holder);
  }
}
