// The links of the map as lines on a plane, and what can be worked out from where they lie.

const RADIAN = 180 / Math.PI;
const MOST_LATITUDE = 89;

/** Mercator's projection, which keeps shapes true at any zoom. Its plane is in degrees of longitude. */
const mercator = (latitude) => RADIAN * Math.asinh(Math.tan(clamp(latitude, -MOST_LATITUDE, MOST_LATITUDE) / RADIAN));
const latitudeAt = (y) => RADIAN * Math.atan(Math.sinh(y / RADIAN));

/** Turn each link's `lines`, as link_map.py packs them, into lists of points, and give it a `box`. */
function placeLinks(links, { origin, step, is_geographic }) {
  let [across, up] = [0, 0];
  for (const link of links) {
    link.lines = link.lines.flatMap((moves) => {
      const points = [];
      for (let i = 0; i < moves.length; i += 2) {
        const [x, y] = [origin[0] + step * (across += moves[i]), origin[1] + step * (up += moves[i + 1])];
        points.push([x, is_geographic ? mercator(y) : y]);
      }
      return is_geographic ? cutAtDateLine(points) : [points];
    });
    link.box = boxRound(link.lines.flat().map(([x, y]) => ({ left: x, right: x, bottom: y, top: y })));
  }
}

/** A line in pieces, so that it goes the short way round the earth: off one side of the map, and on at the other. */
function cutAtDateLine(points) {
  const pieces = [[points[0]]];
  for (const [x, y] of points.slice(1)) {
    const [fromX, fromY] = pieces.at(-1).at(-1);
    if (Math.abs(x - fromX) > 180 && Math.max(Math.abs(x), Math.abs(fromX)) <= 180) {
      const side = 180 * Math.sign(fromX);
      const crossing = fromY + (y - fromY) * ((side - fromX) / (x + 2 * side - fromX) || 0);
      pieces.at(-1).push([side, crossing]);
      pieces.push([[-side, crossing]]);
    }
    pieces.at(-1).push([x, y]);
  }
  return pieces;
}

function boxRound(boxes) {
  const all = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  for (const box of boxes) {
    for (const side of ["left", "bottom"]) all[side] = Math.min(all[side], box[side]);
    for (const side of ["right", "top"]) all[side] = Math.max(all[side], box[side]);
  }
  return all;
}

const widened = (box, by) => ({ left: box.left - by, right: box.right + by, bottom: box.bottom - by, top: box.top + by });
const overlap = (a, b) => a.left <= b.right && b.left <= a.right && a.bottom <= b.top && b.bottom <= a.top;

/**
 * The points of one site's nodes, by name. A line may run from its target to its source, so a node is placed only where
 * that is plain: at the one end that all of its links share, or at the end that its neighbour leaves free.
 */
function placeNodes(links) {
  const same = (a, b) => a[0] === b[0] && a[1] === b[1];
  const named = links.filter((link) => link.source !== null && link.source !== link.target);
  const possible = new Map();
  for (const link of named) {
    const ends = [link.lines[0][0], link.lines.at(-1).at(-1)];
    for (const name of [link.source, link.target]) {
      possible.set(name, (possible.get(name) ?? ends).filter((point) => ends.some((end) => same(end, point))));
    }
  }
  const places = new Map([...possible].filter(([, points]) => points.length === 1).map(([name, [point]]) => [name, point]));
  for (const { source, target } of named) {
    for (const [name, neighbour] of [[source, target], [target, source]]) {
      if (places.has(name) || !places.has(neighbour)) continue;
      const free = possible.get(name).filter((point) => !same(point, places.get(neighbour)));
      if (free.length === 1) places.set(name, free[0]);
    }
  }
  return places;
}

/** The link that is nearest to a point, if any is within reach. */
function nearestLink(links, [x, y], reach) {
  const around = { left: x - reach, right: x + reach, bottom: y - reach, top: y + reach };
  let nearest;
  for (const link of links) {
    if (!overlap(link.box, around)) continue;
    for (const line of link.lines) {
      line.forEach(([toX, toY], i) => {
        const [fromX, fromY] = line[Math.max(i - 1, 0)];
        const [alongX, alongY] = [toX - fromX, toY - fromY];
        const share = clamp(((x - fromX) * alongX + (y - fromY) * alongY) / (alongX ** 2 + alongY ** 2) || 0, 0, 1);
        const distance = Math.hypot(fromX + share * alongX - x, fromY + share * alongY - y);
        if (distance < reach) [nearest, reach] = [link, distance];
      });
    }
  }
  return nearest;
}
