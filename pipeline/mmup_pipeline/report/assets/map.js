// The map: every link where the input says it lies, the upgrades as far as the slider, the switching steps, the locks and the sources.

const SETTLE_MS = 120;
const POINTING_PIXELS = 9;
/** With more links than this, lines are fainter, or they would merge into a blot. */
const FEW_LINKS = 1500;
/** An upgrade that is shorter than this is painted as a larger dot. */
const SHORTEST_PIXELS = 7;
const HALO_PIXELS = 16;

class LinkMap {
  /** `onChoose` gets the site that the reader chooses on the map. */
  constructor(run, onChoose) {
    const frame = facts.map;
    Object.assign(this, { run, frame, links: run.mapped, canvas: $("map-canvas"), backdrop: document.createElement("canvas") });
    placeLinks(this.links, frame);
    this.linksOf = bySite(this.links);
    this.boxOf = new Map([...this.linksOf].map(([site, links]) => [site, boxRound(links.map((link) => link.box))]));
    this.nodesOf = new Map();
    this.upgrades = this.links.filter((link) => link.rank).sort((a, b) => a.rank - b.rank);
    for (const link of this.upgrades) link.locked = run.upgrades[link.rank - 1]?.locked;
    this.count = facts.upgrades;
    this.switched = this.links.filter((link) => link.action);
    for (const link of this.links) link.lock = run.lockOn(link)?.lock;
    this.locked = this.links.filter((link) => link.lock);
    this.sources = run.sources.map(({ agent, node }) => ({ agent, node, point: this.nodes(agent).get(node) }));

    this.view = new MapView(this.canvas, boxRound([...this.boxOf.values()]), frame.step, () => this.moved());
    this.view.listen((pixel) => this.point(pixel), (pixel) => this.badgeAt(pixel) && onChoose(this.badgeAt(pixel).name));
    $("map-fit").onclick = () => this.focus(this.site);
    $("map-site").append(...[...this.linksOf.keys()].sort(ALPHABET.compare).map((name) => new Option(name, name)));
    $("map-site").hidden = IS_ONE_SITE;
    $("map-site").onchange = () => ($("map-site").selectedIndex ? onChoose($("map-site").value) : this.focus(null));
    this.focus(IS_ONE_SITE ? this.links[0].agent : null);
    new ResizeObserver(() => this.resized()).observe(this.canvas);
    redraws.set("map", () => this.paintAll());
  }

  /** The link that a row of the upgrades, the switching steps or the locks is about, if the map has it. */
  linkOf(row) {
    if (row.rank) return [lastWithin(this.upgrades, "rank", row.rank)].find((link) => link?.rank === row.rank);
    const fits = (link) => (row.lock ? link.lock && this.run.lockOn(link) === row : link.action === row.action && isSameLink(link, row));
    return this.linksOf.get(row.agent)?.find(fits);
  }

  /** The points of a site's nodes, by name. */
  nodes(site) {
    return this.nodesOf.get(site) ?? this.nodesOf.set(site, placeNodes(this.linksOf.get(site))).get(site);
  }

  /** Zoom to one site and fade the others, or with null show all. */
  focus(site) {
    this.site = this.linksOf.has(site) ? site : null;
    this.own = this.linksOf.get(this.site) ?? this.links;
    if (this.site === null) $("map-site").selectedIndex = 0;
    else $("map-site").value = site;
    this.view.fit(this.boxOf.get(this.site) ?? this.view.whole);
    this.paintBackdrop();
    this.showFirst(this.count);
  }

  /** Highlight a link, say what it is, and zoom to it with some of its site around it. */
  select(link) {
    this.focus(link.agent);
    const extent = ({ left, right, bottom, top }) => Math.max(right - left, top - bottom);
    this.view.fit(widened(link.box, 0.5 * extent(link.box) || 0.1 * extent(this.boxOf.get(link.agent))));
    this.selected = link;
    this.point(null);
    this.paintAll();
  }

  /** Mark the first so many upgrades. */
  showFirst(count) {
    this.count = count;
    this.marked = this.upgrades.slice(0, leading(this.upgrades, (link) => link.rank <= count));
    const isOwn = ({ agent }) => this.site === null || agent === this.site;
    this.ownMarked = this.marked.filter(isOwn);
    this.markedOf = bySite(this.ownMarked);
    // The switching steps are for the whole plan, and a part of it may need others.
    this.ownSwitched = count === facts.upgrades ? this.switched.filter(isOwn) : [];
    this.ownLocked = this.locked.filter(isOwn);
    this.ownSources = this.sources.filter(isOwn);
    $("map-note").textContent = sentences(this.note(), ...this.notesOnOthers());
    this.selected = null;
    this.point(null);
    this.paint();
  }

  note() {
    const { count, marked, own, ownMarked, site, run } = this;
    const isOneOfMany = site !== null && !IS_ONE_SITE;
    const [place, edges] = isOneOfMany ? [` of ${site}`, run.sites.get(site).edges] : ["", facts.edges];
    const links = `${own.length < edges ? `${number(own.length)} of the ` : ""}${counted(edges, "link")}${place}`;
    const missing = count - marked.length;
    return sentences(
      `The map shows ${links}, with ${counted(ownMarked.length, "upgrade")} marked.`,
      missing && `Of the ${counted(count, "upgrade")} so far, ${number(missing)} ${missing === 1 ? "is" : "are"} not marked anywhere on the map.`,
    );
  }

  *notesOnOthers() {
    const [steps, missing] = [facts.switching_steps, facts.switching_steps - this.switched.length];
    if (steps && this.count < facts.upgrades) yield "The switching steps are marked only for the whole plan.";
    else if (steps) yield `${counted(this.ownSwitched.length, "switching step")} ${this.ownSwitched.length === 1 ? "is" : "are"} marked too.`;
    if (missing) yield `The map lacks ${number(missing)} of the plan’s ${counted(steps, "switching step")}.`;
    const unmarked = this.run.locks.length - new Set(this.locked.map((link) => this.run.lockOn(link))).size;
    if (unmarked) yield `Of the locks that are listed below, ${number(unmarked)} ${unmarked === 1 ? "is" : "are"} not marked.`;
    const unplaced = this.ownSources.filter((source) => !source.point).length;
    if (unplaced) yield `The lines do not show where to mark ${counted(unplaced, "source")}.`;
  }

  resized() {
    const { view, painted } = this;
    if (!view.width || (view.width === painted.width && view.height === painted.height)) return;
    if (view.fitted) view.fit(view.fitted);
    this.paintAll();
  }

  /** While the view moves, the backdrop is only stretched. It is painted afresh once the view rests. */
  moved() {
    this.point(null);
    cancelAnimationFrame(this.nextFrame);
    this.nextFrame = requestAnimationFrame(() => this.paint());
    clearTimeout(this.settling);
    this.settling = setTimeout(() => this.paintAll(), SETTLE_MS);
  }

  paintAll() {
    this.paintBackdrop();
    this.paint();
  }

  /** Paint what the slider does not change: the grid and the links. */
  paintBackdrop() {
    const sight = (this.painted = this.view.snapshot());
    const context = blankContext(this.backdrop, sight);
    paintGrid(context, sight, gridOf(sight, this.frame.is_geographic));
    if (this.own !== this.links) paintLinks(context, sight, this.links.filter((link) => link.agent !== this.site), COLOURS.faded, 0.5);
    const areFew = this.own.length <= FEW_LINKS;
    context.globalAlpha = areFew || this.site !== null ? 1 : 0.35;
    paintLinks(context, sight, this.own, COLOURS.faint, areFew ? 1.1 : 0.5);
  }

  /** The sites that are in sight and not faded, in the order of their first upgrades. */
  sitesIn(sight) {
    const names = this.site === null ? new Set([...this.markedOf.keys(), ...this.boxOf.keys()]) : [this.site];
    const switched = bySite(this.ownSwitched);
    return [...names].filter((name) => overlap(this.boxOf.get(name), sight.box)).map((name) => {
      const spot = spotOf(sight, this.boxOf.get(name));
      return { name, spot, marked: this.markedOf.get(name) ?? [], isSwitched: switched.has(name), isBadge: isSmall(spot, BADGE_BELOW_SHARE * sight.width) };
    });
  }

  paint() {
    const [sight, { box }] = [this.view.snapshot(), this.painted];
    const context = blankContext(this.canvas, sight);
    const [left, top] = [sight.across(box.left), sight.down(box.top)];
    context.drawImage(this.backdrop, left, top, sight.across(box.right) - left, sight.down(box.bottom) - top);

    // Everything that has a symbol is painted before the names, which keep clear of it.
    const sites = this.sitesIn(sight);
    const spread = new Set(sites.filter((site) => !site.isBadge).map((site) => site.name));
    const shown = (items) => items.filter(({ agent }) => spread.has(agent));
    const labels = new Labels(sight.width, sight.height);
    if (this.selected) paintLinks(context, sight, [this.selected], COLOURS.halo, HALO_PIXELS);
    this.paintUpgrades(context, sight, shown(this.ownMarked));
    labels.taken.push(
      ...paintGridLabels(context, sight, gridOf(sight, this.frame.is_geographic)),
      ...paintMarks(context, sight, shown(this.ownLocked), "lock"),
      ...paintMarks(context, sight, shown(this.ownSwitched), "action"),
      ...paintSources(context, sight, shown(this.ownSources).flatMap(({ point }) => (point ? [point] : []))),
    );
    this.badges = paintBadges(context, sight, sites);
    $("key-site").hidden = !this.badges.some((site) => site.hasNumber);
    if (this.badges.length > FEW_LINKS) return; // There is no room for any name.
    labels.taken.push(...this.badges.map((site) => site.spot));
    labels.lines = piecesOf(sight, shown([...this.ownMarked, ...this.ownSwitched, ...this.ownLocked]));
    if (this.selected) labels.taken.push(...piecesOf(sight, [this.selected]).flat().map(([x, y]) => spotAt(x, y, HALO_PIXELS / 2)));
    labels.minorLines = this.own.length <= FEW_LINKS ? piecesOf(sight, shown(this.own)) : [];

    if (this.site === null || this.badges.length) nameSites(labels, sight, sites);
    const named = sites.length === 1 && spread.size ? nameNodes(labels, sight, this.nodesToName(sites[0], sight.box)) : [];
    // A node's dot goes under all else, so that it hides no short upgrade.
    context.globalCompositeOperation = "destination-over";
    for (const { x, y } of named) paintDisc(context, x, y, 3, COLOURS.soft, COLOURS.soft);
    context.globalCompositeOperation = "source-over";
    paintLabels(context, labels);
  }

  paintUpgrades(context, sight, links) {
    const width = links.length > FEW_LINKS ? 2 : 3.5;
    paintLinks(context, sight, links, COLOURS.accent, width);
    if (links.length <= FEW_LINKS) paintLinks(context, sight, links.filter((link) => isSmall(spotOf(sight, link.box), SHORTEST_PIXELS)), COLOURS.accent, SHORTEST_PIXELS);
    const lockedIn = links.filter((link) => link.locked);
    paintLinks(context, sight, lockedIn, COLOURS.accent, width + 3.5);
    paintLinks(context, sight, lockedIn, COLOURS.paper, width - 1.5);
  }

  /** A site's nodes by name: the ends of any selected link, its sources, the ends of its upgrades, and if they are few the others. */
  nodesToName({ name, marked }, box) {
    const [points, inSight] = [this.nodes(name), (links) => links.filter((link) => overlap(link.box, box))];
    const ends = (links) => links.flatMap(({ source, target }) => [source, target]);
    const others = inSight(this.linksOf.get(name));
    const wanted = [
      ...ends(this.selected ? [this.selected] : []),
      ...this.ownSources.filter(({ agent }) => agent === name).map(({ node }) => node),
      ...ends(inSight(marked).slice(0, FEW_LINKS)),
      ...ends(others.length <= MOST_NAMED * 2 ? others : []),
    ];
    return new Map(wanted.filter((node) => points.has(node)).map((node) => [node, points.get(node)]));
  }

  badgeAt([x, y]) {
    const distance = ({ spot }) => Math.hypot(spot.x - x, spot.y - y);
    return this.badges.filter((site) => distance(site) < 2 * POINTING_PIXELS).sort((a, b) => distance(a) - distance(b))[0];
  }

  /** Say what is at a pixel, or with null what is selected. A link that is marked wins over a nearer one. */
  point(pixel) {
    const { box, scale } = this.view.snapshot();
    const nearest = (links) => nearestLink(links, [box.left + pixel[0] / scale, box.top - pixel[1] / scale], POINTING_PIXELS / scale);
    const badge = pixel && this.badgeAt(pixel);
    const link = (pixel && (nearest([...this.ownMarked, ...this.ownSwitched, ...this.ownLocked]) ?? nearest(this.own))) ?? this.selected;
    const [title, ...lines] = badge ? [badge.name, `${counted(badge.marked.length, "upgrade")} marked`] : link ? this.describe(link) : [];
    this.canvas.classList.toggle("on-site", Boolean(badge));
    $("map-tip").replaceChildren(...(lines.length ? [element("b", {}, title), ...lines.map((line) => element("span", {}, line))] : []));
  }

  describe(link) {
    const saving = this.run.upgrades[link.rank - 1]?.saving ?? null;
    const details = link.rank > this.count ? ", beyond the slider" : (link.locked ? ", locked in" : "") + (saving === null ? "" : `, saves ${costText(saving)}`);
    const roles = [
      link.rank && `Upgrade ${number(link.rank)}${details}`,
      link.lock && LOCK_MEANINGS[link.lock],
      link.action && `Switching step${this.count < facts.upgrades ? " of the whole plan" : ""}: ${link.action}`,
    ].filter(Boolean);
    return [linkName(link), link.agent, ...(roles.length ? roles : ["Not marked as an upgrade"])];
  }
}
