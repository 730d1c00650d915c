// Sort the table of scans by a click on a title. Empty cells go last in either direction.
const table = document.getElementById("scans");
const titles = [...table.tHead.rows[0].cells];
const byText = new Intl.Collator("en", { numeric: true }).compare;

titles.forEach((title, column) => {
  title.addEventListener("click", () => {
    const sign = title.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const keyed = [...table.tBodies[0].rows].map((row) => {
      const cell = row.cells[column];
      return { row, key: cell.dataset.value ?? cell.textContent };
    });
    const numeric = keyed.every(({ key }) => !Number.isNaN(Number(key)));
    keyed.sort((a, b) => {
      if (a.key === "" || b.key === "") return (a.key === "") - (b.key === "");
      return sign * (numeric ? a.key - b.key : byText(a.key, b.key));
    });
    const sorted = document.createElement("tbody");
    for (const { row } of keyed) sorted.append(row);
    table.tBodies[0].replaceWith(sorted);
    for (const other of titles) other.removeAttribute("aria-sort");
    title.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  });
});
