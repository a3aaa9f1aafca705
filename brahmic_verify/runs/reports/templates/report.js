const [search, verdict, suite, basis, showing] = ["search", "verdict", "suite", "basis", "showing"].map(
  (id) => document.getElementById(id),
);
const rows = [...document.querySelectorAll("#checks tbody tr")].map((row) => ({
  row,
  text: row.textContent.toLowerCase(),
}));

function filter() {
  const words = search.value.toLowerCase().split(/\s+/);
  for (const { row, text } of rows) {
    row.hidden = !(
      ["", row.dataset.verdict].includes(verdict.value) &&
      ["", row.dataset.suite].includes(suite.value) &&
      ["", row.dataset.basis].includes(basis.value) &&
      words.every((word) => text.includes(word))
    );
  }
  showing.value = `${rows.filter(({ row }) => !row.hidden).length} of ${rows.length} checks`;
}

function showOnly(chosen) {
  search.value = suite.value = "";
  verdict.value = chosen.verdict ?? "";
  basis.value = chosen.basis ?? "";
  filter();
}

for (const control of [search, verdict, suite, basis]) control.addEventListener("input", filter);

// A link must reach its target even when a filter hides it or it is folded away.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (!link) return;
  const target = document.getElementById(link.getAttribute("href").slice(1));
  if (link.dataset.verdict || target.hidden) showOnly(link.dataset);
  if (target.matches("details")) target.open = true;
});
addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("#findings details, .mistake")) details.open = true;
});
