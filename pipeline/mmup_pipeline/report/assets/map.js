// The map: every link where the input says it lies, the upgrades as far as the slider, the switching steps and the sources.

const SETTLE_MS = 120;
const POINTING_PIXELS = 9;
/** With more links than this, lines are fainter, or they would merge into a blot. */
const FEW_LINKS = 1500;

class LinkMap {
  /** `onChoose` gets the site that the reader chooses on the map. */
  constructor(run, onChoose) {
    const frame = facts.map;
    Object.assign(this, { run, frame, links: run.mapped, canvas: $("map-canvas"), backdrop: document.createElement("canvas") });
    placeLinks(this.links, frame);
    this.linksOf = new Map();
    for (const link of this.links) (this.linksOf.get(link.agent) ?? this.linksOf.set(link.agent, []).get(link.agent)).push(link);
    this.nodesOf = new Map();
    this.upgrades = this.links.filter((link) => link.rank).sort((a, b) => a.rank - b.rank);
    for (const link of this.upgrades) link.locked = run.upgrades[link.rank - 1]?.locked;
    this.count = facts.upgrades;
    this.switched = this.links.filter((link) => link.action);
    this.sources = run.sources.map(({ agent, node }) => ({ agent, node, point: this.nodes(agent).get(node) }));

    this.view = new MapView(this.canvas, boxRound(this.links.map((link) => link.box)), frame.step, () => this.moved());
    this.view.listen((pixel) => this.point(pixel));
    $("map-fit").onclick = () => this.focus(this.site);
    $("map-site").append(...[...this.linksOf.keys()].sort().map((name) => new Option(name, name)));
    $("map-site").hidden = IS_ONE_SITE;
    $("map-site").onchange = () => ($("map-site").selectedIndex ? onChoose($("map-site").value) : this.focus(null));
    this.focus(IS_ONE_SITE ? this.links[0].agent : null);
    new ResizeObserver(() => this.resized()).observe(this.canvas);
  }

  has(site) {
    return this.linksOf.has(site);
  }

  /** The points of a site's nodes, by name. */
  nodes(site) {
    return this.nodesOf.get(site) ?? this.nodesOf.set(site, placeNodes(this.linksOf.get(site))).get(site);
  }

  /** Zoom to one site and fade the others, or with null show all. */
  focus(site) {
    this.site = this.has(site) ? site : null;
    this.own = this.linksOf.get(this.site) ?? this.links;
    if (this.site === null) $("map-site").selectedIndex = 0;
    else $("map-site").value = site;
    this.view.fit(boxRound(this.own.map((link) => link.box)));
    this.paintBackdrop();
    this.showFirst(this.count);
  }

  /** Mark the first so many upgrades. */
  showFirst(count) {
    this.count = count;
    this.marked = this.upgrades.slice(0, leading(this.upgrades, (link) => link.rank <= count));
    const isOwn = ({ agent }) => this.site === null || agent === this.site;
    this.ownMarked = this.marked.filter(isOwn);
    // The switching steps are for the whole plan, and a part of it may need others.
    this.ownSwitched = count === facts.upgrades ? this.switched.filter(isOwn) : [];
    this.ownSources = this.sources.filter(isOwn);
    $("map-note").textContent = [this.note(), ...this.notesOnOperation()].join(" ");
    $("map-tip").hidden = true;
    this.paint();
  }

  note() {
    const { count, marked, own, ownMarked, site, run } = this;
    const isOneOfMany = site !== null && !IS_ONE_SITE;
    const [place, edges] = isOneOfMany ? [` of ${site}`, run.sites.get(site).edges] : ["", facts.edges];
    const links = `${own.length < edges ? `${number(own.length)} of the ` : ""}${counted(edges, "link")}${place}`;
    const missing = count - marked.length;
    return (
      `${links}, with ${counted(ownMarked.length, "upgrade")} marked.` +
      (missing ? ` Of the ${counted(count, "upgrade")} so far, ${number(missing)} ${missing === 1 ? "is" : "are"} not marked anywhere on the map.` : "")
    );
  }

  *notesOnOperation() {
    const [steps, missing] = [facts.switching_steps, facts.switching_steps - this.switched.length];
    if (steps && this.count < facts.upgrades) yield "The switching steps are marked only for the whole plan.";
    else if (steps) yield `${counted(this.ownSwitched.length, "switching step")} ${this.ownSwitched.length === 1 ? "is" : "are"} marked too.`;
    if (missing) yield `The map lacks ${number(missing)} of the plan’s ${counted(steps, "switching step")}.`;
    const unplaced = this.ownSources.filter((source) => !source.point).length;
    if (unplaced) yield `The lines do not show where to mark ${counted(unplaced, "source")}.`;
  }

  resized() {
    const { view, painted } = this;
    if (!view.width || (view.width === painted.width && view.height === painted.height)) return;
    if (view.fitted) view.fit(view.fitted);
    this.paintBackdrop();
    this.paint();
  }

  /** While the view moves, the backdrop is only stretched. It is painted afresh once the view rests. */
  moved() {
    $("map-tip").hidden = true;
    cancelAnimationFrame(this.nextFrame);
    this.nextFrame = requestAnimationFrame(() => this.paint());
    clearTimeout(this.settling);
    this.settling = setTimeout(() => {
      this.paintBackdrop();
      this.paint();
    }, SETTLE_MS);
  }

  /** Paint what the slider does not change: the grid and the links. */
  paintBackdrop() {
    const sight = (this.painted = this.view.snapshot());
    const context = blankContext(this.backdrop, sight);
    paintGrid(context, sight, gridOf(sight, this.frame.is_geographic));
    if (this.own !== this.links) paintLinks(context, sight, this.links.filter((link) => link.agent !== this.site), "#e9ecf0", 0.5);
    if (this.own.length <= FEW_LINKS) return paintLinks(context, sight, this.own, "#7c8795", 1.1);
    paintLinks(context, sight, this.own, this.site === null ? "#9aa3af66" : "#7c8795", 0.5);
  }

  paint() {
    const [sight, { box }] = [this.view.snapshot(), this.painted];
    const context = blankContext(this.canvas, sight);
    const [left, top] = [sight.across(box.left), sight.down(box.top)];
    context.drawImage(this.backdrop, left, top, sight.across(box.right) - left, sight.down(box.bottom) - top);
    const width = this.ownMarked.length > FEW_LINKS ? 2 : 3.5;
    paintLinks(context, sight, this.ownMarked, ACCENT, width);
    const locked = this.ownMarked.filter((link) => link.locked);
    paintLinks(context, sight, locked, INK, width + 2.5);
    paintLinks(context, sight, locked, "#fff", width - 1.5);
    paintGridLabels(context, sight, gridOf(sight, this.frame.is_geographic));
    paintNames(context, sight, this.nodesToName(sight.box));
    paintSwitching(context, sight, this.ownSwitched);
    paintSources(context, sight, this.ownSources.flatMap(({ point }) => (point ? [point] : [])));
  }

  /** A chosen site's sources, the ends of the upgrades in sight, and then that site's other nodes. */
  *nodesToName(box) {
    for (const { node, point } of this.site === null ? [] : this.ownSources) if (point) yield [node, point];
    for (const { agent, source, target } of this.ownMarked.filter((link) => overlap(link.box, box)).slice(0, FEW_LINKS)) {
      for (const name of [source, target]) if (this.nodes(agent).has(name)) yield [name, this.nodes(agent).get(name)];
    }
    if (this.site !== null && this.own.filter((link) => overlap(link.box, box)).length <= MOST_NAMED * 2) yield* this.nodes(this.site);
  }

  /** Name the link at a pixel. An upgrade or a switching step wins over a nearer link. */
  point(pixel) {
    const { box, scale } = this.view.snapshot();
    const nearest = (links) => nearestLink(links, [box.left + pixel[0] / scale, box.top - pixel[1] / scale], POINTING_PIXELS / scale);
    const link = pixel && (nearest([...this.ownMarked, ...this.ownSwitched]) ?? nearest(this.own));
    $("map-tip").hidden = !link;
    if (!link) return;
    const row = link.rank && link.rank <= this.count ? (this.run.upgrades[link.rank - 1] ?? { saving: null }) : null;
    const saving = row?.saving === null ? "" : `, saves ${costText(row?.saving)}`;
    const upgrade = row ? `Upgrade ${number(link.rank)}${link.locked ? ", locked in" : ""}${saving}` : "Not marked as an upgrade";
    const step = this.ownSwitched.includes(link) && `Switching step: ${link.action}`;
    const lines = [link.agent, (row || !step) && upgrade, step].filter(Boolean);
    $("map-tip").replaceChildren(element("b", {}, linkName(link)), ...lines.map((line) => element("span", {}, line)));
  }
}
