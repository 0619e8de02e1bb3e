const PAGE = 200;
const byId = (id) => document.getElementById(id);
const entries = JSON.parse(byId("entries").textContent);
entries.forEach((entry, rank) => {
  entry.rank = rank;
  entry.searchable = `${entry.name}\n${entry.title}`.toLowerCase();
});
const view = { key: "rank", direction: 1, start: 0, matching: [], selected: null };
const collator = new Intl.Collator("en", { numeric: true });

function element(parent, tag, text = "", className = "") {
  const node = parent.appendChild(document.createElement(tag));
  node.textContent = text;
  node.className = className;
  return node;
}

function order(first, second) {
  const [x, y] = [first[view.key], second[view.key]];
  if (x === null || y === null) return (x === null) - (y === null);
  return view.direction * (typeof x === "string" ? collator.compare(x, y) : x - y);
}

function refilter() {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  const verdicts = [...document.querySelectorAll("#controls :checked")].map((box) => box.value);
  view.matching = entries
    .filter((e) => verdicts.includes(e.verdict) && words.every((w) => e.searchable.includes(w)))
    .sort(order);
  showPage(0);
  if (!view.matching.includes(view.selected)) select(view.matching[0]);
}

function showPage(start) {
  view.start = start;
  const page = view.matching.slice(start, start + PAGE);
  byId("rows").replaceChildren();
  for (const entry of page) {
    const row = element(byId("rows"), "tr", "", entry === view.selected ? "selected" : "");
    element(row, "td", entry.name);
    element(row, "td", entry.type);
    const verdict = element(row, "td");
    element(verdict, "span", entry.verdict, `badge ${entry.verdict}`);
    if (entry.doubtful) element(verdict, "span", "?", "badge doubtful").title = "doubtful p-value";
    if (entry.flowDiffers) element(verdict, "span", "flow", "badge doubtful").title = "the flow bins differ";
    element(row, "td", entry.p, "number");
    element(row, "td", entry.adjusted, "number");
    row.onclick = () => select(entry);
  }
  const count = view.matching.length;
  byId("shown").textContent = count
    ? `${start + 1} to ${start + page.length} of ${count}. Step through with ↑ and ↓.`
    : "Nothing matches.";
  byId("previous").disabled = start === 0;
  byId("next").disabled = start + PAGE >= count;
  byId("scroll").scrollTop = 0;
}

function select(entry) {
  view.selected = entry;
  const detail = byId("detail");
  detail.replaceChildren();
  if (!entry) return;
  const index = view.matching.indexOf(entry);
  if (index - (index % PAGE) !== view.start) showPage(index - (index % PAGE));
  document.querySelector("tr.selected")?.classList.remove("selected");
  const row = byId("rows").children[index - view.start];
  row.classList.add("selected");
  row.scrollIntoView({ block: "nearest" });

  element(detail, "h2", entry.name);
  element(detail, "p", entry.title, "title");
  for (const finding of entry.findings) element(detail, "p", finding, "finding");
  const facts = element(detail, "dl");
  for (const [label, value] of entry.facts) {
    const fact = element(facts, "div");
    element(fact, "dt", label);
    element(fact, "dd", value);
  }
  if (entry.plot) {
    const plot = JSON.parse(entry.plot);
    // Among many histograms, some always have a striking window by chance.
    if (entry.verdict !== "rejected") delete plot.window;
    draw(element(detail, "div"), plot);
  }
  const notes = element(detail, "ul");
  for (const note of entry.notes) element(notes, "li", note);
}

for (const heading of document.querySelectorAll("th")) {
  heading.onclick = () => {
    view.direction = view.key === heading.dataset.key ? -view.direction : 1;
    view.key = heading.dataset.key;
    document.querySelector("[aria-sort]").removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
    refilter();
  };
}
byId("controls").oninput = refilter;
byId("previous").onclick = () => showPage(view.start - PAGE);
byId("next").onclick = () => showPage(view.start + PAGE);
document.onkeydown = (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const entry = step && view.matching[view.matching.indexOf(view.selected) + step];
  if (!entry || event.target.tagName === "SELECT") return;
  event.preventDefault();
  select(entry);
};
refilter();
