// What the page shows of a budget in money. It has the members of count.js, which describes them.
// The first rows of the plan are an order to build in. What less money could buy is another matter, which `frontier` has.

const SMALLER_SHARES = [0.1, 0.25, 0.5, 0.75, 0.9, 1];
const SLIDER_STEPS = 200;

class Budget {
  key = "spend";
  step = "any";
  beyondFloats = "";
  priceColumns = [
    minor(moneyColumn("Price", (row) => money(row.price))),
    ...(facts.payback ? [minor(numberColumn("Pays back in", (row) => number(row.payback, "–")))] : []),
    minor(moneyColumn("Total spent", (row) => money(row.spend_after))),
  ];

  constructor(run) {
    const { stops, frontier, sites, upgrades } = (this.run = run);
    this.hasReturns = stops[0].spend < facts.spend || frontier.length > 1;
    this.spendColumns = [
      moneyColumn("Spend", (site) => money(site.spend)),
      ...(facts.limited ? [moneyColumn("Spend limit", (site) => (isLimited(site) ? money(site.max_spend) : "–"))] : []),
    ];
    addUpPrices(upgrades, "spend_after");
    for (const site of sites.values()) addUpPrices(site.rows, "agent_spend_after");
    this.showSmallerPlans();
  }

  /** A round amount, but for the slider's two ends. */
  slidTo(amount) {
    const [least, most] = [this.run.stops[0].spend, facts.spend];
    const unit = 10 ** Math.floor(Math.log10(Math.max((most - least) / SLIDER_STEPS, 1e-4)));
    if (amount < least + unit / 2) return least;
    return amount > most - unit / 2 ? most : toMoney(Math.round(amount / unit) * unit);
  }

  restAt(amount, stop) {
    return Math.min(Math.max(toMoney(amount), stop.spend), facts.spend);
  }

  whyNot(amount) {
    const [least, { spend, spend_limit: limit }] = [this.run.stops[0].spend, facts];
    if (amount < least) return amount < 0 ? "An amount cannot be below 0." : this.belowRequired(amount, least);
    if (amount <= spend) return "";
    const whole = `The whole plan spends ${moneyText(spend)}`;
    if (facts.target !== null) return `${whole}, and reaches the target.`;
    if (limit === null) return `${whole}. To see what more would buy, run mmup plan with a longer --payback.`;
    const more = amount > limit && !facts.payback ? " To see what more would buy, run mmup plan with a larger --spend." : "";
    return `${whole}, of a budget of ${moneyText(limit)}.${more}`;
  }

  /** A minimum requires a number of upgrades, and not these ones, so another plan may meet it for less. */
  belowRequired(amount, least) {
    const { frontier } = this.run;
    const stopped = `This plan’s required upgrades cost ${moneyText(least)}, so the slider stops there.`;
    const other = lastWithin(frontier, "spend", amount);
    if (other.spend >= least) return stopped;
    const reached = other.objective === null ? "" : `, with a ${facts.objective} of ${objectiveText(other.objective)}`;
    const which = other.spend > amount ? "The cheapest plan that was found" : "Another plan";
    return `${stopped} ${which} meets the same requirements for ${moneyText(other.spend)}${reached}. To see it, run mmup plan with that --spend.`;
  }

  subjectOfHeadline(stop) {
    return [`Spending ${moneyText(stop.spend)} on the first ${stop.budget === 1 ? "upgrade" : counted(stop.budget, "upgrade")}`, "s"];
  }

  tile(stop, reach) {
    const bought = `on ${counted(stop.budget, "upgrade")}${IS_ONE_SITE ? "" : ` ${reach}`}`;
    return ["spend", "Spent", moneyText(stop.spend), facts.spend_limit === null ? "with no ceiling" : `of ${moneyText(facts.spend_limit)}`, bought];
  }

  whatIf(stop) {
    return `These figures are for the first ${counted(stop.budget, "upgrade")} of this plan, not for the best plan at that spend.`;
  }

  showReturns(key, title, stop, amount) {
    const { stops, frontier, objectiveKey } = this.run;
    // A plan is still there for more money, and a bound still holds for less, so their steps face opposite ways.
    const line = (column, name, style) =>
      trace(frontier.map((row) => [row.spend, row[column]]), (spend, value) => `${name}, for ${moneyText(spend)}: ${objectiveText(value)}`, {
        name, mode: "lines", line: style,
      });
    const guides = [
      line("objective", "Plans for less", { width: 1.5, shape: "hv" }),
      line("bound", "Lower bound", { width: 1, shape: "vh", dash: "4px,3px" }),
    ];
    const points = stops.map((each) => [each.spend, each[key]]);
    const options = { name: "This plan, in order", shape: "hv", measure: key, guides: key === objectiveKey ? guides : [] };
    plotChoice("returns-chart", points, [stop.spend, stop[key]], 320, moneyScale("Spend"), title, options);
    $("build-note").textContent = this.buildNote(stop, amount);
  }

  /** How the first rows of the plan compare with what else the slider's amount could buy. */
  buildNote(stop, amount) {
    const { stops, frontier, objectiveKey } = this.run;
    if (stops[0].spend === facts.spend) return "";
    if (stop === stops.at(-1)) return "Move the slider to stop this plan part of the way. Its first upgrades need not be the best plan for less money.";
    const own = stop[objectiveKey];
    const stopped = `Stopped after ${counted(stop.budget, "upgrade")}, this plan’s ${facts.objective} is ${objectiveText(own, TOO_LARGE)}.`;
    if (facts.has_reserves) return `${stopped} That is not a plan for a budget of ${moneyText(amount)}, which would have to cover the regions’ reserved money too.`;
    const reached = lastWithin(frontier, "spend", amount).objective;
    const { bound } = frontier[leading(frontier, (row) => row.spend < amount)];
    const isBeaten = reached !== null && (own === null || (reached < own && number(reached) !== number(own)));
    return [
      stopped,
      `That ${isBeaten ? "is not" : "need not be"} the best plan for ${moneyText(amount)}${isBeaten ? `: another reaches ${objectiveText(reached)}` : ""}.`,
      bound === null ? "" : `For that amount, no plan${facts.has_locks ? " that respects the locks" : ""}${this.run.regions ? " within the regions’ limits" : ""} gets below ${objectiveText(bound)}.`,
    ].join(" ");
  }

  /** A few rows of the frontier, as a table. If the plan’s own objective is beyond floats, so are theirs. */
  showSmallerPlans() {
    const { frontier } = this.run;
    const [least, plan] = [frontier[0], frontier.at(-1)];
    $("smaller").parentElement.hidden = plan.objective === null;
    const within = (share) => (share === 1 ? plan : lastWithin(frontier, "spend", least.spend + share * (plan.spend - least.spend)));
    const gain = (row) => (row.objective === null || facts.objective_before === null ? 0 : facts.objective_before - row.objective);
    new Table("smaller", [
      moneyColumn(facts.has_reserves ? "Budget" : "Spend", (row) => money(row.spend)),
      numberColumn(`${capital(facts.objective)} of the best plan found`, (row) => number(row.objective, TOO_LARGE), UNITS.of_objective),
      numberColumn("No plan is below", (row) => number(row.bound, TOO_LARGE), UNITS.of_objective),
      ...(gain(plan) > 0 ? [minor(numberColumn("Share of this plan’s gain", (row) => `${(100 * (gain(row) / gain(plan))).toFixed(1)}%`))] : []),
    ]).show([...new Set(SMALLER_SHARES.map(within))]);
  }

  returnsNotes(key) {
    const { objectiveKey } = this.run;
    const amount = facts.has_reserves ? "budget that covers the regions’ reserved money" : "spend";
    const scope = facts.among_plans + (this.run.regions ? ", within the regions’ limits," : "");
    const guides = key === objectiveKey ? [`The lowest possible ${facts.objective} for a ${amount}${scope} lies between the two thin lines.`] : [];
    const [spend, reserve] = [this.run.frontier.at(-1).spend, facts.unused_reserve];
    const own = reserve ? [`This plan takes a budget of ${moneyText(spend)}, since ${moneyText(reserve)} is reserved and not spent.`] : [];
    return ["The thick line is this plan, built in order.", ...guides, ...own];
  }

  rankingNote(stop) {
    const next = facts.is_about_worst ? "those of the worst site" : "those that are good value";
    return stop.budget
      ? `The list has ${counted(stop.budget, "upgrade")} for ${moneyText(stop.spend)}, in an order to build in: any required ones first, and then ${next}.`
      : "That amount does not pay for the plan’s first upgrade.";
  }

  boundColumns() {
    return this.spendColumns;
  }

  regionColumns() {
    const limit = (amount) => (amount === null ? "–" : money(amount));
    const reached = (row) => (row.spend === row.max_spend ? "at its limit" : row.spend < row.reserved_spend ? "below its reserve" : "");
    return [
      textColumn("Region", (row) => tagged(row.region, reached(row))),
      minor(numberColumn("Upgrades", (row) => number(row.upgrades))),
      moneyColumn("Spend", (row) => money(row.spend)),
      minor(moneyColumn("Reserved", (row) => limit(row.reserved_spend))),
      moneyColumn("At most", (row) => limit(row.max_spend)),
    ];
  }

  byBound(a, b) {
    const used = (site) => (isLimited(site) ? (site.max_spend ? site.spend / site.max_spend : 1) : null);
    return falling(used(a), used(b));
  }

  given(site) {
    return `${moneyText(site.spend)} spent on ${counted(site.upgrades, "upgrade")}`;
  }

  prospects(site) {
    const floor = site.cost_floor < site.cost_after ? `With every possible upgrade it would cost ${costText(site.cost_floor)}.` : NOTHING_FURTHER;
    return isLimited(site) ? `${floor} It may spend up to ${moneyText(site.max_spend)}.` : floor;
  }

  showCurve(site) {
    const corners = site.curve.map((corner) => [corner.spend, corner.cost]).sort(byFirst);
    const built = [[0, site.cost_before], ...site.rows.map((row) => [row.agent_spend_after, row.agent_cost_after])];
    const [points, chosen] = [corners.length ? corners : built, [site.spend, site.cost_after]];
    plotSiteCurve(points, chosen, moneyScale("Spend at this site"), { isOnCurve: !corners.length });
    return corners.length
      ? `Each corner of the line is the least cost for its spend${facts.among_plans}, without the site’s bounds. The ring is this plan’s choice, which may lie above the line.`
      : "The line is this plan’s upgrades here, in order, and the ring is its choice. The site’s own curve is in the table “curves”.";
  }
}

/** Give each row the sum of the prices so far, under this key. */
function addUpPrices(rows, key) {
  let sum = 0;
  for (const row of rows) row[key] = sum = toMoney(sum + row.price);
}
