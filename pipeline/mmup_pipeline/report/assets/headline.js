// The headline of a plan that is stopped part of the way. words.py writes that of the whole plan.

function headlineAt(stop, budget) {
  const total = costText(stop.total_cost, "a figure " + TOO_LARGE);
  if (!stop.budget) return facts.switching_first ? `With switching alone, the total cost is ${total}` : `With no upgrades, the total cost stays at ${total}`;
  const effect = effectAt(stop, budget);
  return facts.switching_first ? facts.switching_first + effect[0].toLowerCase() + effect.slice(1) : effect;
}

function effectAt(stop, budget) {
  const [subject, s] = budget.subjectOfHeadline(stop);
  const figures = { ...(facts.objective.startsWith("worst") && { worst_cost: "the worst site’s cost" }), total_cost: "the total cost" };
  for (const [key, name] of Object.entries(figures)) {
    const [before, after] = [facts[`${key}_before`], stop[key]];
    if (after === null) continue;
    if (before === null) return `${subject} bring${s} ${name} to ${costText(after)}`;
    if (after < before) return `${subject} cut${s} ${name} by ${change(before, after).replace(/^(−|down )/, "")}`;
  }
  return `${subject} for ${counted(facts.agents, "site")}`;
}

/** Fill an element that is above the slider. It does not shrink, so that the slider does not jump about under a finger. */
function fillSteadily(host, ...content) {
  host.style.minHeight = `${host.offsetHeight}px`;
  host.replaceChildren(...content);
}

addEventListener("resize", () => {
  for (const host of document.querySelectorAll("h1, #figures")) host.style.minHeight = "";
});
