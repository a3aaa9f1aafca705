const [search, verdict, suite, basis, showing] = ["search", "verdict", "suite", "basis", "showing"].map(
  (id) => document.getElementById(id),
);
const controls = [search, verdict, suite, basis];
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
  // Suites are folded until a filter asks for some of their checks.
  const isFiltering = controls.some((control) => control.value);
  for (const details of document.querySelectorAll("#checks details")) {
    details.hidden = !details.querySelector("tbody tr:not([hidden])");
    details.open = isFiltering;
  }
  showing.value = `${rows.filter(({ row }) => !row.hidden).length} of ${rows.length} checks`;
}

function showOnly(chosen) {
  search.value = suite.value = "";
  verdict.value = chosen.verdict ?? "";
  basis.value = chosen.basis ?? "";
  filter();
}

// A link must reach its target even when a filter hides it or it is folded away.
function reveal(id) {
  const target = document.getElementById(id);
  if (!target) return;
  if (target.hidden) showOnly({});
  for (let fold = target.closest("details"); fold; fold = fold.parentElement.closest("details")) {
    fold.open = true;
  }
  target.scrollIntoView();
}

function revealTheAddress() {
  reveal(decodeURIComponent(location.hash.slice(1)));
}

for (const control of controls) control.addEventListener("input", filter);
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (!link) return;
  if (link.dataset.verdict) showOnly(link.dataset);
  reveal(link.getAttribute("href").slice(1));
});
addEventListener("hashchange", revealTheAddress);
revealTheAddress();

// A printed page has no folds, so print all but the list of every check, and fold it again afterwards.
let openedForPrint = [];
addEventListener("beforeprint", () => {
  const folds = document.querySelectorAll("details:not([open])");
  openedForPrint = [...folds].filter((fold) => !fold.matches("#checks *, #inputs *, .nested"));
  for (const fold of openedForPrint) fold.open = true;
});
addEventListener("afterprint", () => {
  for (const fold of openedForPrint) fold.open = false;
});
