// Painting the map on a canvas. A `sight` is a snapshot of the view.

const GRID_PIXELS = 110;
/** With more symbols of one kind in sight, they are smaller, or they would hide the links. */
const MANY_SYMBOLS = 60;
/** For each switching step and lock: its colour, its line's dashes, and the strokes of its symbol in a ring of radius 1. */
const MARKS = {
  connect: { colour: "switch", dash: [], strokes: [[-0.55, 0, 0.55, 0], [0, -0.55, 0, 0.55]] },
  disconnect: { colour: "switch", dash: [3, 5], strokes: [[-0.4, -0.4, 0.4, 0.4], [-0.4, 0.4, 0.4, -0.4]] },
  out: { colour: "ink", dash: [0.1, 4], strokes: [[-0.55, 0, 0.55, 0]] },
  done: { colour: "ink", dash: [7, 5], strokes: [[-0.5, 0.05, -0.15, 0.4], [-0.15, 0.4, 0.5, -0.35]] },
};

/** Clear a canvas, and size it for a sight, finely enough for paper. Its context then works in the page's pixels. */
function blankContext(canvas, { width, height }) {
  const density = clamp(devicePixelRatio, 1.5, 2);
  Object.assign(canvas, { width: Math.round(width * density), height: Math.round(height * density) });
  const context = canvas.getContext("2d");
  context.scale(canvas.width / width, canvas.height / height);
  return Object.assign(context, { lineCap: "round", lineJoin: "round", font: labelFont(false) });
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

function paintDisc(context, x, y, radius, fillStyle, strokeStyle) {
  Object.assign(context, { fillStyle, strokeStyle, lineWidth: Math.min(radius / 3, 1.5) }).beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  context.fill();
  context.stroke();
}

/** Mark links by their `action` or their `lock`, with a line and a ring on it. Returns the spots of the rings. */
function paintMarks(context, sight, links, key) {
  const inSight = links.filter((link) => overlap(link.box, sight.box));
  const radius = inSight.length > MANY_SYMBOLS ? 3 : 7;
  for (const link of inSight) paintLinks(context, sight, [link], COLOURS[MARKS[link[key]].colour], 1.8, MARKS[link[key]].dash);
  return inSight.map((link) => {
    const [{ colour, strokes }, line] = [MARKS[link[key]], link.lines[link.lines.length >> 1]];
    // One link can have both, so a lock's ring is off the middle.
    const along = (line.length - 1) * (key === "lock" ? 0.35 : 0.5);
    const [from, to] = [line[Math.floor(along)], line[Math.ceil(along)]];
    const [x, y] = [sight.across, sight.down].map((pixel, i) => pixel(from[i] + (along % 1) * (to[i] - from[i])));
    paintDisc(context, x, y, radius, COLOURS.paper, COLOURS[colour]);
    context.beginPath();
    for (const [fromX, fromY, toX, toY] of strokes) {
      context.moveTo(x + radius * fromX, y + radius * fromY);
      context.lineTo(x + radius * toX, y + radius * toY);
    }
    context.stroke();
    return spotAt(x, y, radius);
  });
}

/** A square at each point. Returns their spots. */
function paintSources(context, { box, across, down }, points) {
  const inSight = points.filter(([x, y]) => overlap({ left: x, right: x, bottom: y, top: y }, box));
  const reach = inSight.length > MANY_SYMBOLS ? 2 : 5;
  const spots = inSight.map(([x, y]) => spotAt(across(x), down(y), reach));
  context.fillStyle = COLOURS.ink;
  for (const { x, y } of spots) context.fillRect(x - reach, y - reach, 2 * reach, 2 * reach);
  return spots;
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
  context.fillStyle = COLOURS.rule;
  for (const [x] of upright) context.fillRect(x, 0, 0.7, height);
  for (const [y] of level) context.fillRect(0, y, width, 0.7);
}

/** Label the grid along the bottom and the left. Returns the spots that this takes. */
function paintGridLabels(context, { width, height }, { upright, level }) {
  const corners = [...upright.map(([x, label]) => [label, x + 3, height - 5]), ...level.map(([y, label]) => [label, 4, y - 3]).filter(([, , y]) => y < height - 21)];
  return corners.flatMap(([label, x, y]) => {
    const across = context.measureText(label).width / 2;
    if (x + 2 * across > width) return [];
    paintText(context, label, x, y, COLOURS.soft);
    return { x: x + across, y: y - 4, across, down: LABEL_PIXELS / 2 };
  });
}

function paintText(context, text, x, y, fillStyle) {
  Object.assign(context, { fillStyle, strokeStyle: COLOURS.paper, lineWidth: 3 });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}
