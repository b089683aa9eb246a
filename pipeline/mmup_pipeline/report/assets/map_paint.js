// Painting the map on a canvas. A `sight` is a snapshot of the view.

const GRID_PIXELS = 110;
const MOST_MAP_NAMES = 40;
/** With more symbols of one kind in sight, they are smaller, or they would hide the links. */
const MANY_SYMBOLS = 60;
const MAP_FONT = `11px ${STYLE.fontFamily}`;

/** Clear a canvas, and size it for a sight, finely enough for paper. Its context then works in the page's pixels. */
function blankContext(canvas, { width, height }) {
  const density = clamp(devicePixelRatio, 1.5, 2);
  Object.assign(canvas, { width: Math.round(width * density), height: Math.round(height * density) });
  const context = canvas.getContext("2d");
  context.scale(canvas.width / width, canvas.height / height);
  return Object.assign(context, { lineCap: "round", lineJoin: "round", font: MAP_FONT });
}

/** Stroke the links that are in sight. Each is a path of its own, which is far faster than one path that crosses itself. */
function paintLinks(context, { box, across, down }, links, strokeStyle, lineWidth, dash = []) {
  Object.assign(context, { strokeStyle, lineWidth }).setLineDash(dash);
  for (const link of links) {
    if (!overlap(link.box, box)) continue;
    context.beginPath();
    for (const line of link.lines) {
      // The nudge gives a point some length, and so a dot.
      context.moveTo(across(line[0][0]) - (line.length === 1 ? 1 : 0.01), down(line[0][1]));
      for (const [x, y] of line) context.lineTo(across(x), down(y));
    }
    context.stroke();
  }
  context.setLineDash([]);
}

/** Each link, dashed if it is to be disconnected, with a ring on it that holds a plus or a cross. */
function paintSwitching(context, sight, links) {
  const radius = links.filter((link) => overlap(link.box, sight.box)).length > MANY_SYMBOLS ? 3 : 7;
  for (const link of links) paintLinks(context, sight, [link], SWITCH, 1.8, link.action === "connect" ? [] : [3, 5]);
  Object.assign(context, { fillStyle: "#fff", lineWidth: radius / 4.5 });
  for (const { lines, action } of links) {
    const line = lines[lines.length >> 1];
    const [from, to] = [line[(line.length - 1) >> 1], line[line.length >> 1]];
    const [x, y] = [sight.across((from[0] + to[0]) / 2), sight.down((from[1] + to[1]) / 2)];
    const [a, b] = action === "connect" ? [0.55 * radius, 0] : [0.4 * radius, 0.4 * radius];
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
    for (const [right, down] of [[a, b], [-b, a]]) {
      context.moveTo(x - right, y - down);
      context.lineTo(x + right, y + down);
    }
    context.stroke();
  }
}

/** A square at each point. */
function paintSources(context, { box, across, down }, points) {
  const inSight = points.filter(([x, y]) => overlap({ left: x, right: x, bottom: y, top: y }, box));
  const side = inSight.length > MANY_SYMBOLS ? 4 : 10;
  context.fillStyle = INK;
  for (const [x, y] of inSight) context.fillRect(across(x) - side / 2, down(y) - side / 2, side, side);
}

/** Round values in a range, about so many of them. */
function roundValues(least, most, count) {
  const rough = (most - least) / Math.max(count, 2);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.7);
  const first = Math.ceil(least / step);
  return Array.from({ length: Math.floor(most / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(14)));
}

/** The grid: each line's pixel and label, `upright` and `level`. */
function gridOf({ box, width, height, across, down }, isGeographic) {
  const [columns, rows] = [width / GRID_PIXELS, height / GRID_PIXELS];
  const plain = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 14 });
  const degrees = (value, sides) => `${plain(Math.abs(value))}°${value ? sides[Number(value > 0)] : ""}`;
  const xs = roundValues(box.left, box.right, columns);
  if (!isGeographic) {
    return { upright: xs.map((x) => [across(x), plain(x)]), level: roundValues(box.bottom, box.top, rows).map((y) => [down(y), plain(y)]) };
  }
  const latitudes = roundValues(latitudeAt(box.bottom), latitudeAt(box.top), rows);
  return {
    upright: xs.filter((x) => Math.abs(x) <= 180).map((x) => [across(x), degrees(x, "WE")]),
    level: latitudes.map((latitude) => [down(mercator(latitude)), degrees(latitude, "SN")]),
  };
}

function paintGrid(context, { width, height }, { upright, level }) {
  context.fillStyle = RULE;
  for (const [x] of upright) context.fillRect(x, 0, 0.7, height);
  for (const [y] of level) context.fillRect(0, y, width, 0.7);
}

function paintGridLabels(context, { height }, { upright, level }) {
  for (const [x, label] of upright) paintText(context, label, x + 3, height - 5, SOFT);
  for (const [y, label] of level) if (y < height - 18) paintText(context, label, 4, y - 3, SOFT);
}

function paintText(context, text, x, y, fillStyle) {
  Object.assign(context, { fillStyle, strokeStyle: "#fff", lineWidth: 3 });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}

/** Name as many nodes as have room, each with a dot. `nodes` yields names and points, the most wanted first. */
function paintNames(context, { width, height, across, down }, nodes) {
  const taken = [];
  for (const [name, point] of nodes) {
    const [x, y] = [across(point[0]), down(point[1])];
    if (x < 0 || x > width || y < 18 || y > height - 18) continue;
    const text = clip(name, 22);
    const length = context.measureText(text).width;
    const left = clamp(x - length / 2, 2, width - length - 2);
    const box = { left: left - 6, right: left + length + 6, bottom: y - 20, top: y + 6 };
    if (taken.some((other) => overlap(other, box))) continue;
    paintText(context, text, left, y - 7, INK);
    context.beginPath();
    context.arc(x, y, 2.2, 0, 2 * Math.PI);
    context.stroke();
    context.fill();
    if (taken.push(box) === MOST_MAP_NAMES) return;
  }
}
