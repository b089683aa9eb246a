// A drawing of a tree or a forest. It is a diagram, and needs no coordinates.

const [MARGIN_X, MARGIN_Y] = [56, 22];
const [TREE_HEIGHT, UPRIGHT_TREE_HEIGHT] = [360, 440];
const MOST_NAMED = 60;

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** The nodes that a root reaches, parents first. Sets each one's `parent`. Links in service may make loops. */
function descend(root) {
  const reached = new Set([root]);
  root.parent = null;
  for (const node of reached) {
    for (const next of node.neighbours.keys()) {
      if (!reached.has(next)) reached.add(Object.assign(next, { parent: node }));
    }
  }
  return [...reached];
}

/** The middle of a longest path in a node's tree. */
function centre(node) {
  const path = [descend(descend(node).at(-1)).at(-1)];
  while (path.at(-1).parent) path.push(path.at(-1).parent);
  return path[path.length >> 1];
}

/** Place a tree by equal angles: each branch has a wedge as wide as its leaves are many, so none cross. */
function spread(root) {
  const order = descend(root);
  for (const node of order) node.leaves = 0;
  for (const node of order.toReversed()) {
    node.leaves ||= 1;
    if (node.parent) node.parent.leaves += node.leaves;
  }
  Object.assign(root, { x: 0, y: 0, free: 0 });
  for (const node of order.slice(1)) {
    const { parent } = node;
    const wedge = (2 * Math.PI * node.leaves) / root.leaves;
    const angle = parent.free + wedge / 2;
    // A hub needs room, and so does an upgraded link, which a large tree would hide.
    const emphasis = node.neighbours.get(parent).upgraded ? Math.min(1 + order.length / 100, 3) : 1;
    const length = Math.max(Math.max(parent.neighbours.size / 3, 1) ** 0.4, emphasis);
    Object.assign(node, { x: parent.x + length * Math.cos(angle), y: parent.y + length * Math.sin(angle), free: parent.free });
    parent.free += wedge;
  }
  return order;
}

/** Turn a tree so that its longest extent lies along that of a box, and stretch it over the box. */
function fill(nodes, left, top, width, height) {
  const far = nodes.reduce((a, b) => (Math.hypot(b.x, b.y) > Math.hypot(a.x, a.y) ? b : a));
  const turn = Math.atan2(far.y, far.x) - (height > width ? Math.PI / 2 : 0);
  const [cos, sin] = [Math.cos(turn), Math.sin(turn)];
  for (const node of nodes) [node.x, node.y] = [node.x * cos + node.y * sin, node.y * cos - node.x * sin];
  for (const [axis, start, size] of [["x", left, width], ["y", top, height]]) {
    const values = nodes.map((node) => node[axis]);
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const scale = size / Math.max(most - least, 2);
    for (const node of nodes) node[axis] = start + size / 2 + (node[axis] - (least + most) / 2) * scale;
  }
}

/** The nodes of some links by name, each with its place. A forest's trees share a grid. */
function layOut(links, wholeWidth, wholeHeight) {
  const nodes = new Map();
  const nodeOf = (name) => nodes.get(name) ?? nodes.set(name, { name, neighbours: new Map(), upgraded: false }).get(name);
  for (const link of links) {
    const ends = [nodeOf(link.source), nodeOf(link.target)];
    ends.forEach((end, i) => end.neighbours.set(ends[1 - i], link));
    for (const end of ends) end.upgraded ||= link.upgraded;
  }
  const trees = [];
  for (const node of nodes.values()) if (node.x === undefined) trees.push(spread(centre(node)));
  const across = Math.ceil(Math.sqrt(trees.length));
  const [width, height] = [wholeWidth / across, wholeHeight / Math.ceil(trees.length / across)];
  const [padX, padY] = [Math.min(MARGIN_X, width / 5), Math.min(MARGIN_Y, height / 5)];
  trees.forEach((tree, i) =>
    fill(tree, (i % across) * width + padX, Math.floor(i / across) * height + padY, width - 2 * padX, height - 2 * padY),
  );
  return nodes;
}

/** Names for as many nodes as have room. A large tree names only its upgraded links' ends, if few. */
function nodeNames(nodes, lines, width, height) {
  const ends = nodes.filter((node) => node.upgraded);
  const named = nodes.length <= MOST_NAMED ? upgradedLast(nodes).reverse() : ends.length <= 24 ? ends : [];
  const labels = Object.assign(new Labels(width, height), { lines, taken: named.map(({ x, y }) => spotAt(x, y, 4)) });
  return named.flatMap((node) => {
    const label = labels.place(clip(node.name, 22), node.upgraded, spotAt(node.x, node.y, 4));
    return label ? shape("text", { x: label.x, y: label.y, class: marked(node) }, label.text) : [];
  });
}

const marked = (item) => (item.upgraded ? "upgraded" : (item.lock ?? ""));
const upgradedLast = (items) => items.toSorted((a, b) => a.upgraded - b.upgraded);

/** Draw some links at a width in pixels. On a narrow screen the tree stands upright. */
function drawTree(links, width) {
  const height = width < UPRIGHT_TREE_HEIGHT ? UPRIGHT_TREE_HEIGHT : TREE_HEIGHT;
  const nodes = layOut(links, width, height);
  const radius = nodes.size > 100 ? 1.6 : 3;
  const lines = upgradedLast(links).map((link) => {
    const [a, b] = [nodes.get(link.source), nodes.get(link.target)];
    return shape("line", { x1: a.x, y1: a.y, x2: b.x, y2: b.y, class: marked(link) }, shape("title", {}, linkName(link)));
  });
  const dots = upgradedLast([...nodes.values()]).map((node) =>
    shape("circle", { cx: node.x, cy: node.y, r: radius + 0.8 * node.upgraded, class: marked(node) }, shape("title", {}, node.name)),
  );
  const frame = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The site’s tree" };
  const pieces = links.map((link) => [link.source, link.target].map((name) => [nodes.get(name).x, nodes.get(name).y]));
  return shape("svg", frame, ...lines, ...dots, ...nodeNames([...nodes.values()], pieces, width, height));
}

/** A basis that is not a tree, as a list with the upgraded elements first. */
function drawBasis(links) {
  const item = (link) => element("li", { className: marked(link) }, link.upgraded ? "▲ " : "", linkName(link), link.lock ? tag(LOCK_MEANINGS[link.lock].toLowerCase()) : "");
  return element("ul", {}, ...upgradedLast(links).reverse().map(item));
}
