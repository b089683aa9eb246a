// The names on the map. From afar it names sites, and it names nodes only where a single site is in sight.
// A site that is too small for its links to show is a badge, which has its number of upgrades.

const MOST_MAP_NAMES = 40;
const NAMES_AMONG_MANY = 16;
const MOST_TRIED_NAMES = 200;
const MOST_AVOIDED_LINES = 2000;
/** A site is a badge if it takes up less than this share of the map's width. */
const BADGE_BELOW_SHARE = 1 / 32;
const AREA_TO_A_BADGE = 75 ** 2;
const LONGEST_MAP_NAME = 28;

/** The spot that a box of the map's plane takes up. */
function spotOf({ across, down }, { left, right, bottom, top }) {
  const [x, y] = [across((left + right) / 2), down((bottom + top) / 2)];
  return { x, y, across: x - across(left), down: y - down(top) };
}

const isSmall = (spot, pixels) => 2 * Math.max(spot.across, spot.down) < pixels;

/** The straight pieces of the links that are in sight, in pixels. It stops at as many as names can be kept clear of. */
function piecesOf({ box, across, down }, links) {
  const pieces = [];
  for (const link of links) {
    if (pieces.length > MOST_AVOIDED_LINES) break;
    for (const line of overlap(link.box, box) ? link.lines : []) {
      const pixels = line.map(([x, y]) => [across(x), down(y)]);
      pixels.forEach((pixel, i) => (i || line.length === 1) && pieces.push([pixels[Math.max(i - 1, 0)], pixel]));
    }
  }
  return pieces;
}

/**
 * Paint the badges of some sites, and set each one's `spot` to the room that it takes. Returns the sites that got one.
 * Where there is no room for numbers they are dots, and among many sites those with no work get none.
 */
function paintBadges(context, { width, height }, sites) {
  const room = (width * height) / AREA_TO_A_BADGE;
  const badged = sites.filter((site) => site.isBadge && (sites.length <= room || site.marked.length || site.isSwitched));
  Object.assign(context, { font: labelFont(true), textAlign: "center", textBaseline: "middle" });
  for (const site of badged.toReversed()) {
    const [{ x, y }, count] = [site.spot, site.marked.length];
    site.hasNumber = count > 0 && badged.length <= room;
    const radius = site.hasNumber ? 7 + 2.5 * String(count).length : badged.length > FEW_LINKS ? 2 : 4;
    if (site.isSwitched) paintDisc(context, x, y, radius + 3, COLOURS.paper, COLOURS.switch);
    paintDisc(context, x, y, radius, count ? COLOURS.accent : COLOURS.paper, count ? COLOURS.paper : COLOURS.soft);
    context.fillStyle = COLOURS.paper;
    if (site.hasNumber) context.fillText(count, x, y + 0.5);
    site.spot = spotAt(x, y, radius + 3 * site.isSwitched);
  }
  return badged;
}

/** Name the sites that have room, in the order given. Where they are many, only the first few that have upgrades. */
function nameSites(labels, { across, down }, sites) {
  const areFew = sites.length <= MOST_MAP_NAMES;
  for (const { name, spot, marked, isBadge } of sites.slice(0, MOST_TRIED_NAMES)) {
    if (!areFew && (!marked.length || labels.placed.length === NAMES_AMONG_MANY)) return;
    // Among many sites that overlap, a name is only clear beside one of its own upgrades.
    const ends = isBadge ? [] : marked.slice(0, 3).flatMap(({ lines }) => [lines[0][0], lines.at(-1).at(-1)]);
    const anchors = [...(areFew || isBadge ? [spot] : []), ...ends.map(([x, y]) => spotAt(across(x), down(y), 3))];
    labels.place(clip(name, LONGEST_MAP_NAME), true, ...anchors.filter(({ x }) => x > 0 && x < labels.width));
  }
}

/** Name the nodes that have room, and return their spots. `nodes` has names and points, the most wanted first. */
function nameNodes(labels, { across, down }, nodes) {
  const named = [];
  const spots = [...nodes].map(([name, [x, y]]) => ({ name, ...spotAt(across(x), down(y), 4) }));
  const inSight = spots.filter(({ x, y }) => x > 0 && x < labels.width && y > 0 && y < labels.height).slice(0, MOST_TRIED_NAMES);
  labels.taken.push(...inSight);
  for (const spot of inSight) {
    if (named.length < MOST_MAP_NAMES && labels.place(clip(spot.name, LONGEST_MAP_NAME), false, spot)) named.push(spot);
  }
  return named;
}

function paintLabels(context, labels) {
  Object.assign(context, { textAlign: "center", textBaseline: "middle" });
  for (const { text, isBold, x, y } of labels.placed) paintText(Object.assign(context, { font: labelFont(isBold) }), text, x, y, COLOURS.ink);
}
