// The run's data, and the plan for any budget. A null cost is an infinite one.

/** The tables of one part that contents.py packed, each as an array of rows. */
async function unpack(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const { words, tables } = await new Response(stream).json();
  const rowsOf = (columns) => {
    const rows = [];
    for (const [name, column] of Object.entries(columns)) {
      let hundredths = 0;
      const values =
        column.values ??
        column.steps?.map((step) => (hundredths += step) / 100) ??
        column.words.map((place) => words[place] ?? null);
      values.forEach((value, i) => ((rows[i] ??= {})[name] = value));
    }
    return rows;
  };
  return Object.fromEntries(Object.entries(tables).map(([name, columns]) => [name, rowsOf(columns)]));
}

/** How many of the first rows pass a test that all later ones fail. */
function leading(rows, passes) {
  let [low, high] = [0, rows.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (passes(rows[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The last of some rows in rising order whose `key` is at most an amount, or else the first. */
const lastWithin = (rows, key, amount) => rows[Math.max(leading(rows, (row) => row[key] <= amount) - 1, 0)];

const replaced = (row) => ({ edge_id: row.replaces_edge_id, source: row.replaces_source, target: row.replaces_target });
const isSameLink = (a, b) => ["edge_id", "source", "target"].every((key) => a[key] === b[key]);
const falling = (a, b) => (a === b ? 0 : (b ?? Infinity) - (a ?? Infinity));
const byName = (a, b) => (a.agent < b.agent ? -1 : 1);
const byFirst = ([a], [b]) => a - b;
const atMinimum = (site) => site.upgrades > 0 && site.upgrades === site.min_upgrades;
const atMaximum = (site) => site.upgrades === site.max_upgrades;
const isLimited = (site) => Number.isFinite(site.max_spend);
const atLimit = (site) => isLimited(site) && site.spend === site.max_spend;

/** Some rows by their site. The sites are in the order of their first rows. */
function bySite(rows) {
  const groups = new Map();
  for (const row of rows) (groups.get(row.agent) ?? groups.set(row.agent, []).get(row.agent)).push(row);
  return groups;
}

// A lock names its link by an id, or else by its two ends in either order.
const idKey = ({ agent, edge_id: id }) => JSON.stringify([agent, id]);
const endsKey = ({ agent, source, target }) => JSON.stringify([agent, ...[source, target].sort()]);

class Run {
  static async load() {
    const parts = await Promise.all([...document.querySelectorAll(".data")].map((part) => unpack(part.textContent)));
    return new Run(Object.assign({}, ...parts));
  }

  constructor({ sites, profile, upgrades, stops, curves, links, frontier, mapped, sources, regions, switching, locks = [] }) {
    Object.assign(this, { profile, upgrades, stops, frontier, mapped, sources, regions, switching });
    // Without weights and penalties, the objective is one of the two costs.
    this.objectiveKey = { "total cost": "total_cost", "worst cost": "worst_cost" }[facts.objective] ?? "objective";
    this.sites = new Map(sites.sort(byName).map((site) => [site.agent, { ...site, rows: [], curve: [], links: [] }]));
    upgrades.forEach((row, i) => (row.rank = i + 1));
    for (const [key, rows] of Object.entries({ rows: upgrades, curve: curves, links })) {
      for (const row of rows) this.sites.get(row.agent)?.[key].push(row);
    }
    // A site that was left out for a bad row may have locks too.
    this.locks = locks.filter(({ agent }) => sites.length < facts.agents || this.sites.has(agent));
    this.locksByKey = new Map(this.locks.map((lock) => [(lock.edge_id === null ? endsKey : idKey)(lock), lock]));
    // Only a page with every site and every upgrade can work out each site's part in a smaller plan.
    this.complete = sites.length === facts.agents && upgrades.length === facts.upgrades;
  }

  /** The row of `locks` that is on a link, if any. */
  lockOn(link) {
    return this.locks.length ? (this.locksByKey.get(idKey(link)) ?? this.locksByKey.get(endsKey(link))) : undefined;
  }

  /** The sites as the first so many upgrades leave them, the costliest first. */
  sitesAt(budget) {
    const at = (site) => {
      const upgrades = leading(site.rows, (row) => row.rank <= budget);
      if (!this.complete || upgrades === site.upgrades) return site;
      const last = site.rows[upgrades - 1];
      const cost_after = last ? last.agent_cost_after : site.cost_before;
      return { ...site, upgrades, cost_after, spend: last?.agent_spend_after ?? 0, next_saving: site.rows[upgrades].saving };
    };
    return Array.from(this.sites.values(), at).sort((a, b) => falling(a.cost_after, b.cost_after));
  }

  /** The costs before and after, each in falling order, at evenly spaced places. */
  profileOf(sites) {
    if (!this.complete) return this.profile;
    return this.profile.map((point) => ({ ...point, after: sites[point.place].cost_after }));
  }
}

/** The tree of a site from `sitesAt`: its final one, with the later upgrades undone. */
function treeOf(site) {
  const links = [...site.links];
  const lockedIn = site.rows.filter((row) => row.locked);
  for (const row of site.rows.slice(site.upgrades).reverse()) {
    const place = links.findIndex((link) => link.upgraded && isSameLink(link, row));
    const earlier = linkName(replaced(row)) ? replaced(row) : row;
    // Only a link that is locked in can be upgraded and then lose its place.
    links[place] = { ...earlier, upgraded: lockedIn.some((link) => isSameLink(link, earlier)) };
  }
  return links;
}
