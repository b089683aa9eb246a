// The headline and the row of figures, which follow the slider. sentences.py writes the headline of the whole plan.

const WHOLE_HEADLINE = document.querySelector("h1").textContent;
const OBJECTIVE = run.objectiveKey;
/** The title of each figure that a stop has, with the objective first. "Worst" is always by the objective. */
const MEASURES = { [OBJECTIVE]: "", total_cost: "Total cost", ...(!IS_ONE_SITE && { worst_cost: "Costliest site" }) };
MEASURES[OBJECTIVE] = facts.is_about_worst ? `Worst site’s ${facts.measure}` : capital(facts.objective);

const joined = (opening, clause) => (opening ? opening + clause[0].toLowerCase() + clause.slice(1) : clause);

function partialHeadline() {
  const total = costText(stop.total_cost, TOO_LARGE);
  if (stop.budget) return joined(facts.switching_first, partialEffect());
  return facts.switching_first ? `With switching alone, the total cost is ${total}` : `With no upgrades, the total cost ${stop.total_cost === null ? "is" : "stays at"} ${total}`;
}

function partialEffect() {
  const [subject, s] = budget.subjectOfHeadline(stop);
  const effect = (key, name) => {
    const [before, after] = [facts[`${key}_before`], stop[key]];
    if (after === null || (before !== null && before <= after)) return null;
    if (before === null || after < 0) return `${subject} bring${s} ${name} to ${measureText(key, after)}`;
    return `${subject} cut${s} ${name} by ${change(before, after).replace(/^(−|down )/, "")}`;
  };
  const worst = facts.is_about_worst && effect("objective", `the worst site’s ${facts.measure}`);
  const total = effect("total_cost", "the total cost");
  return worst || (total ? joined(facts.worst_first, total) : `${subject} for ${counted(facts.agents, "site")}`);
}

/** What switching alone does to a cost, as words that follow a figure for today. */
function bySwitching(today, before) {
  if (!facts.has_switches) return "no link may be switched";
  if (before === null) return "switching alone cannot connect it all";
  if (number(today) === number(before)) return "switching alone saves nothing";
  return `switching alone ${today > before ? "saves" : "adds"} ${costText(Math.abs(today - before))}`;
}

/** For a figure that is one site's, which site that is before the plan and at the slider. The page may not know the second. */
function sitesBehind(key) {
  const highest = (level) => sites.reduce((a, b) => ((falling(level(a), level(b)) || byName(a, b)) < 0 ? a : b)).agent;
  const isWhole = stop === stops.at(-1);
  if (key === "worst_cost") return [highest((site) => site.cost_before), (run.complete || isWhole) && sites[0].agent];
  if (key !== OBJECTIVE || !facts.is_about_worst) return [];
  const [before, after] = facts.worst_sites;
  if (isWhole || !stop.budget) return [before, isWhole ? after : before];
  return [before, run.complete && !facts.penalised && highest((site) => site.weight * site.cost_after)];
}

function tile(id, title, value, detail, aside) {
  const lines = Object.entries({ value, detail, aside }).map(([className, text]) => element("dd", { className }, text));
  return element("div", { id }, element("dt", {}, title), ...lines);
}

function measureTile(key) {
  const [before, after, [was, now]] = [facts[`${key}_before`], stop[key], sitesBehind(key)];
  const [from, to] = [before, after].map((value) => measureText(key, value));
  const detail = () => {
    if (after === null) return budget.beyondFloats;
    if (before === null) return now || "no finite figure before";
    if (now && was !== now) return `${was} at ${from} → ${now} at ${to}`;
    return (now ? `${now}, ` : "") + (before > after ? `down from ${from}` : "unchanged");
  };
  const percent = change(before, after);
  const aside = [percent && percent + (facts.switching_first ? " by the upgrades" : ""), key === OBJECTIVE && "the objective"];
  return tile(key, MEASURES[key], measureText(key, after, TOO_LARGE), detail(), aside.filter(Boolean).join(" · "));
}

function showFigures() {
  const isWhole = stop === stops.at(-1);
  const reach = IS_ONE_SITE ? `of ${counted(facts.edges, "link")}` : `at ${number(stop.sites)} of ${counted(facts.agents, "site")}`;
  const { total_cost_today: today, total_cost_before: before } = facts;
  fillSteadily(
    $("figures"),
    tile(...budget.tile(stop, reach)),
    ...(facts.is_operated ? [tile("today", "Total cost today", costText(today, TOO_LARGE), bySwitching(today, before), "")] : []),
    ...Object.keys(MEASURES).map(measureTile),
  );
  fillSteadily(document.querySelector("h1"), isWhole ? WHOLE_HEADLINE : partialHeadline());
  $("whole-plan").classList.toggle("set-aside", !isWhole);
  setAvailable($("reset"), !isWhole);
  $("what-if").hidden = isWhole;
  $("what-if").textContent = budget.whatIf(stop);
}

/** Fill an element that is above the slider. It does not shrink, so that the slider does not jump about under a finger. */
function fillSteadily(host, ...content) {
  host.style.minHeight = `${host.offsetHeight}px`;
  host.replaceChildren(...content);
}

addEventListener("resize", () => {
  for (const host of document.querySelectorAll("h1, #figures")) host.style.minHeight = "";
});
