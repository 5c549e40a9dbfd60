// Draws the cluster from one JSON view, asked for again and again. Names only ever become text nodes.

const POLL_MS = 500;
const HISTORY_MS = 60_000;
const COLOURS = ["#2f6fd6", "#c9661c", "#16877a", "#9150c8", "#c93f6f", "#6b8413", "#1d86ad", "#8a6a4b"];
const HEALTH = { 1: ["up", "good"], 2: ["silent", "warn"], 3: ["dead", "bad"] };
const SVG = ["svg", "line", "text", "path"];

/** For each busy group, its nodes' bids at each recent poll. */
const history = new Map();
let chosenGroup = null;
let nodeNames = [];

/**
 * @param {string} spec A tag, with classes after dots.
 * @param {object} attributes With `style` as an object, since the page's policy forbids it as text.
 * @returns {Element}
 */
function make(spec, { style, ...attributes } = {}, ...children) {
  const [tag, ...classes] = spec.split(".");
  const element = SVG.includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  Object.assign(element.style, style);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat());
  return element;
}

/** Leaves alone what has not changed, so that a selection or the focus survives. */
function fill(id, ...children) {
  const element = document.getElementById(id);
  const draft = element.cloneNode();
  draft.append(...children.flat());
  if (!draft.isEqualNode(element)) element.replaceChildren(...draft.childNodes);
}

function size(bytes) {
  const power = Math.min(5, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power]}`;
}

const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
const percent = (fraction) => `${Math.round(100 * fraction)}%`;
const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const colour = (node) => COLOURS[Math.max(0, nodeNames.indexOf(node)) % COLOURS.length];
const swatch = (node) => make("span.swatch", { style: { background: colour(node) } });
const row = (left, right) => make("div.row", {}, left, make("span.faint", {}, right));
const meter = (spec, fraction) => make(spec, {}, make("div", { style: { width: `${100 * (fraction || 0)}%` } }));

function state(status) {
  if (status.unreadable_group_count) return [`${count(status.unreadable_group_count, "group")} unreadable`, "bad"];
  if (status.chunks_below_minimum) return [`${count(status.chunks_below_minimum, "chunk")} short of copies`, "bad"];
  const sick = status.nodes.filter((node) => node.sick);
  if (sick.length) return [`${count(sick.length, "node")} sick`, "bad"];
  if (status.rollback) return [status.rollback.restored ? "catalog restored" : "catalog rolled back", "warn"];
  if (status.pending_moves) return [`moving ${count(status.pending_moves, "chunk")}`, "warn"];
  if (status.controls.paused) return ["paused", "warn"];
  return status.converged ? ["converged", "good"] : ["converging", "warn"];
}

function showState([text, tone]) {
  Object.assign(document.getElementById("state"), { textContent: text, className: `badge ${tone}` });
}

function showTotals(status) {
  const up = status.nodes.filter((node) => node.health === 1).length;
  const reachable = status.coordinators.filter((coordinator) => coordinator.reachable).length;
  const totals = {
    "Nodes up": `${up} of ${status.nodes.length}`,
    "Coordinators up": `${reachable} of ${status.coordinators.length}`,
    Files: status.files.toLocaleString("en"),
    Stored: size(status.bytes),
    Moved: size(status.moved_bytes),
  };
  fill("totals", Object.entries(totals).map(([name, value]) => make("div", {}, make("dt", {}, name), make("dd", {}, value))));
}

function nodeState(node) {
  if (node.health === 1 && node.sick) return ["sick", "bad"];
  if (node.draining) return ["draining", "warn"];
  if (node.health === 1 && node.reconciling) return ["reconciling", "warn"];
  return HEALTH[node.health] ?? ["unknown", "warn"];
}

function nodeCard(node) {
  const [health, tone] = nodeState(node);
  const capacity = node.used_bytes + node.free_bytes;
  const label = make("span", {}, swatch(node.name), node.name, " ", make(`small.${tone}`, {}, health));
  const room = capacity ? `${size(node.used_bytes)} of ${size(capacity)}` : "";
  const notes = [node.sick, node.set_aside_chunks && `${size(node.set_aside_bytes)} set aside`].filter(Boolean);
  return make("div.node", {}, row(label, room), meter("div.meter", node.used_bytes / capacity),
    notes.map((note) => make("div.faint", {}, note)));
}

function showSites(status, demand) {
  const busiest = Math.max(...Object.values(demand).map(({ reads, writes }) => reads + writes));
  fill("sites", Object.keys(status.sites).map((site) => {
    const { reads, writes } = Object.hasOwn(demand, site) ? demand[site] : { reads: 0, writes: 0 };
    const rates = `${figure(reads)} reads/s${writes ? `, ${figure(writes)} writes/s` : ""}`;
    return make("div.card", { "data-site": site },
      row(make("span.name", {}, site), rates),
      meter("div.meter.demand", (reads + writes) / busiest),
      status.nodes.filter((node) => node.site === site).map(nodeCard));
  }));
}

function copyBar({ shares }) {
  return make("div.copy", {}, Object.entries(shares).map(([node, share]) => {
    const label = `${node} ${percent(share)}`;
    return make("span", { title: label, style: { flex: `${share} 0 0`, background: colour(node) } }, label);
  }));
}

function showGroups(groups, shown) {
  const cards = groups.map((group) => {
    const readers = Object.entries(group.demand).map(([site, { reads }]) => `${site} ${figure(reads)}`);
    return make("button.group", { "data-group": group.name, "aria-pressed": group === shown },
      row(make("span.name", {}, group.name), `${count(group.files, "file")}, ${size(group.bytes)}`),
      group.target.map(copyBar),
      make("div.faint", {}, `Reads a second: ${readers.join(", ")}`));
  });
  fill("groups", cards.length ? cards : make("p.empty", {}, "Nothing is being read or written."));
}

/** One line for each node, of one field of its bids. */
function chart(samples, field, format, [low, high]) {
  const [width, height, left, top, bottom] = [600, 150, 52, 8, 18];
  const span = Math.max(samples.at(-1).time - samples[0].time, HISTORY_MS / 6);
  const x = (time) => width - (width - left) * (samples.at(-1).time - time) / span;
  const y = (value) => top + (height - top - bottom) * (high - value) / (high - low);
  const grid = [low, (low + high) / 2, high].flatMap((value) => [
    make("line", { x1: left, x2: width, y1: y(value), y2: y(value) }),
    make("text", { x: left - 6, y: y(value) + 3, "text-anchor": "end" }, format(value)),
  ]);
  const lines = nodeNames.map((node) => {
    // The line breaks where the node made no bid.
    const has = (sample) => sample && Object.hasOwn(sample.bids, node);
    const step = (sample, index) => has(sample) ? `${has(samples[index - 1]) ? "L" : "M"}${x(sample.time)} ${y(sample.bids[node][field])}` : "";
    return make("path", { stroke: colour(node), d: samples.map(step).join("") });
  });
  return make("svg.chart", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": field }, grid, lines,
    make("text", { x: left, y: height - 3 }, `${Math.round(span / 1000)} s ago`),
    make("text", { x: width, y: height - 3, "text-anchor": "end" }, "now"));
}

function showRounds(group) {
  fill("subject", group?.name ?? "");
  const samples = history.get(group?.name) ?? [];
  const utilities = samples.flatMap(({ bids }) => Object.values(bids).map((bid) => bid.marginal_utility));
  if (!utilities.length) return fill("rounds", make("p.empty", {}, "Rounds begin when a group is read steadily."));

  const [low, high] = [Math.min(...utilities), Math.max(...utilities)];
  const margin = 0.08 * Math.max(high - low, 0.2 * Math.abs(low), 1e-6);
  const bids = Object.entries(group.bids);
  const most = (field) => Math.max(0, ...bids.map(([, bid]) => bid[field]));
  fill("rounds",
    row(make("span", {}, "Share that each node should hold"), `round ${most("round")}`),
    chart(samples, "share", percent, [0, 1]),
    row(make("span", {}, "Marginal utility, which meets at the optimum"), `spread ${most("spread").toFixed(3)}`),
    chart(samples, "marginal_utility", figure, [low - margin, high + margin]),
    make("div.legend", {}, bids.map(([node, bid]) => make("span", {}, swatch(node), `${node} ${percent(bid.share)}`))));
}

function showDecisions(decisions) {
  if (!decisions.length) return fill("decisions", make("p.empty", {}, "Nothing has had to move."));
  const rows = decisions.map(({ unix_ms, group, placement, reason }) => make("tr", {},
    make("td.faint", {}, new Date(unix_ms).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" })),
    make("td.name", {}, group), make("td", {}, placement), make("td", {}, reason)));
  const heading = make("tr", {}, ["When", "Group", "New placement", "Because"].map((name) => make("th", {}, name)));
  fill("decisions", make("table", {}, heading, rows));
}

function remember(groups) {
  const time = performance.now();
  const kept = groups.map(({ name, bids }) =>
    [name, [...(history.get(name) ?? []), { time, bids }].filter((sample) => time - sample.time <= HISTORY_MS)]);
  history.clear();
  for (const [name, samples] of kept) history.set(name, samples);
}

function show({ node, status, activity }) {
  nodeNames = status.nodes.map(({ name }) => name);
  remember(activity.groups);
  const shown = activity.groups.find(({ name }) => name === chosenGroup) ?? activity.groups[0];
  showState(state(status));
  showTotals(status);
  showSites(status, activity.demand);
  showGroups(activity.groups, shown);
  showRounds(shown);
  showDecisions(activity.decisions);
  fill("source", `Served by ${node}, as the coordinator ${status.leader} sees it. Utilities are in dollars per million accesses.`);
}

function showTrouble(message) {
  Object.assign(document.getElementById("trouble"), { textContent: message, hidden: !message });
  document.querySelector("main").classList.toggle("stale", Boolean(message));
  if (message) showState(["out of touch", "bad"]);
}

async function poll() {
  try {
    // An address that has the key in it cannot be fetched, but the browser has remembered the key.
    const url = new URL("internal/view", location.origin + location.pathname);
    const response = await fetch(url, { signal: AbortSignal.timeout(20_000) });
    if (!response.ok) throw new Error(await response.text());
    show(await response.json());
    showTrouble("");
  } catch (error) {
    showTrouble(`This is the last that was heard: ${error.message}`);
  }
}

// The cards may be replaced between the press and the release of a click, so the press counts too.
for (const kind of ["pointerdown", "click"]) {
  document.getElementById("groups").addEventListener(kind, ({ target }) => {
    chosenGroup = target.closest(".group")?.dataset.group ?? chosenGroup;
  });
}

for (;;) {
  if (!document.hidden) await poll();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
