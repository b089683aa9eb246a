// What the page shows of a budget that counts upgrades. A page has this script or money.js, which has the same members.
// With a count, the first rows of the plan are the best plan for that many upgrades.

class Budget {
  /** The key of a stop that the slider measures, and the slider's step. */
  key = "budget";
  step = 1;
  beyondFloats = "the plan is exact all the same";
  priceColumns = [];
  spendColumns = [];

  constructor(run) {
    this.run = run;
    this.hasReturns = run.stops.length > 1;
    this.scope = facts.among_plans + (run.regions ? ", within the regions’ limits" : "");
  }

  /** The amount that a moved slider means. Between two stops it goes on in its direction, so that the arrow keys work. */
  slidTo(amount, stop) {
    const { stops } = this.run;
    return amount > stop.budget ? stops[leading(stops, (each) => each.budget < amount)].budget : amount;
  }

  /** Where the controls come to rest, when an amount has led to this stop. */
  restAt(_, stop) {
    return stop.budget;
  }

  /** Why the controls have not come to rest at an amount that is typed, if that needs saying. */
  whyNot(amount, stop) {
    const [least, most] = [facts.required_upgrades, facts.upgrades];
    if (amount < least) return least ? `${counted(least, "upgrade")} ${least === 1 ? "is" : "are"} required, so the budget cannot be less.` : "A budget cannot be below 0.";
    if (amount <= most) return stop.budget < Math.floor(amount) ? `This far into the plan the page has only some budgets. The nearest below is ${number(stop.budget)}.` : "";
    if (facts.target !== null) return `The plan ends at ${counted(most, "upgrade")}, where it reaches the target.`;
    return most < facts.budget
      ? `The plan ends at ${counted(most, "upgrade")}: no further upgrade that is allowed helps.`
      : `This plan was made for a budget of ${number(most)}. To see what more would buy, run mmup plan with a larger --budget.`;
  }

  /** The words that a headline begins with, and the ending of the verb that follows them. */
  subjectOfHeadline(stop) {
    return [counted(stop.budget, "upgrade"), stop.budget === 1 ? "s" : ""];
  }

  /** The first of the figures: its id, title, value, detail and aside. `reach` says at how many sites. */
  tile(stop, reach) {
    const required = facts.required_upgrades;
    return ["count", "Upgrades", number(stop.budget), reach, required ? `${counted(required, "upgrade")} required` : ""];
  }

  whatIf(stop) {
    return `These figures are for a budget of ${number(stop.budget)}, not for the whole plan.`;
  }

  /** Chart one measure against the budget. */
  showReturns(key, title, stop) {
    const points = this.run.stops.map((each) => [each.budget, each[key]]);
    plotChoice("returns-chart", points, [stop.budget, stop[key]], 280, countScale("Budget, in upgrades"), title, { measure: key });
  }

  /** How to read the chart of a measure, and how fast the returns diminish. */
  returnsNotes() {
    const { stops, objectiveKey: key } = this.run;
    const notes = [`Each point is the best plan for its budget${this.scope}.`];
    const [first, last] = [stops[0], stops.at(-1)];
    if (first.budget) notes.push(`The line starts at the ${counted(first.budget, "required upgrade")}.`);
    if (first[key] !== null && last[key] < first[key] && facts.upgrades - first.budget >= 4) {
      const half = stops.find((each) => each[key] <= first[key] / 2 + last[key] / 2).budget;
      notes.push(`A budget of ${number(half)} gives at least half of the gain${first.budget ? " from there" : ""}.`);
    }
    return notes;
  }

  rankingNote(stop) {
    return stop.budget ? `This is the best plan for a budget of ${number(stop.budget)}${this.scope}.` : "With no budget there are no upgrades.";
  }

  /** The last columns of the table of sites at a bound. `cost` formats a cost. */
  boundColumns(cost) {
    return [costColumn("One more would save", (site) => cost(site.next_saving))];
  }

  /** The columns of the table of regions that set each against its limits. */
  regionColumns() {
    const reached = ({ upgrades, min_upgrades: least, max_upgrades: most }) => (upgrades === most ? "at its maximum" : least && upgrades === least ? "at its minimum" : "");
    return [
      textColumn("Region", (row) => tagged(row.region, reached(row))),
      numberColumn("Upgrades", (row) => number(row.upgrades)),
      numberColumn("At least", (row) => number(row.min_upgrades, "–")),
      numberColumn("At most", (row) => number(row.max_upgrades, "–")),
    ];
  }

  /** Which of two sites at a bound comes first. */
  byBound(a, b) {
    return falling(a.next_saving, b.next_saving);
  }

  /** What a site is given. */
  given(site) {
    return counted(site.upgrades, "upgrade");
  }

  /** What more it could be given. */
  prospects(site) {
    return site.next_saving
      ? `One more would save ${costText(site.next_saving)}, and with every possible upgrade it would cost ${costText(site.cost_floor)}.`
      : NOTHING_FURTHER;
  }

  /** Chart the known points of a site's curve, the chosen one among them, and return the caption. */
  showCurve(site) {
    const chosen = [site.upgrades, site.cost_after];
    const costs = new Map([[0, site.cost_before], chosen]);
    if (!site.curve.length) site.rows.forEach((row, i) => costs.set(i + 1, row.agent_cost_after));
    for (const point of site.curve) costs.set(point.upgrades, point.cost);
    plotSiteCurve([...costs].sort(byFirst), chosen, countScale("Upgrades at this site"));
    return `The ring is this plan’s choice.${site.curve.length ? "" : " The rest of the curve is in the table “curves”."}`;
  }
}
