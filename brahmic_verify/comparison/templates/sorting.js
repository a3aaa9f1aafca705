// A cell with no value, or one that rests on lost text, sorts last either way.
for (const heading of document.querySelectorAll(".sortable thead th")) {
  heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const body = heading.closest("table").tBodies[0];
    const order = (first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
      if (!heading.cellIndex) return sign * a.textContent.localeCompare(b.textContent);
      const [x, y] = [a.dataset.value, b.dataset.value];
      return !x - !y || sign * (x - y);
    };
    body.append(...[...body.rows].sort(order));
  });
}
