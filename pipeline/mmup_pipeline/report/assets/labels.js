// Finding room for names in a drawing, so that they cover neither each other nor the data.
// A spot is a rectangle in pixels: its centre `x`, `y`, and how far it reaches to each side, `across` and `down`.

const LABEL_PIXELS = 12;
const SIDES = [[0, -1], [1, 0], [-1, 0], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const GAPS = [3, 9];
const ruler = document.createElement("canvas").getContext("2d");

const labelFont = (isBold) => `${isBold ? "bold " : ""}${LABEL_PIXELS}px ${FONT_FAMILY}`;
const spotAt = (x, y, reach) => ({ x, y, across: reach, down: reach });
const collide = (a, b) => Math.abs(a.x - b.x) < a.across + b.across && Math.abs(a.y - b.y) < a.down + b.down;

/** Whether a straight line passes through a spot, by the separating axis test. */
function crosses([[fromX, fromY], [toX, toY]], spot) {
  const [x, y] = [(fromX + toX) / 2 - spot.x, (fromY + toY) / 2 - spot.y];
  const [across, down] = [(toX - fromX) / 2, (toY - fromY) / 2];
  const isNear = Math.abs(x) <= spot.across + Math.abs(across) && Math.abs(y) <= spot.down + Math.abs(down);
  return isNear && Math.abs(x * down - y * across) <= spot.across * Math.abs(down) + spot.down * Math.abs(across);
}

class Labels {
  /** The spots and the lines that no name may cover, and the lines that one covers only if it must. */
  taken = [];
  lines = [];
  minorLines = [];
  /** The names that have found room: each is a spot with its `text` and `isBold`. */
  placed = [];

  constructor(width, height) {
    Object.assign(this, { width, height });
  }

  /** Put a name beside the first of some spots that has room. Returns the label, or nothing if none has. */
  place(text, isBold, ...anchors) {
    ruler.font = labelFont(isBold);
    const [across, down] = [ruler.measureText(text).width / 2 + 2, LABEL_PIXELS / 2 + 1];
    const beside = (anchor, gap, [right, below]) => {
      const share = right && below ? 0.7 : 1;
      const x = anchor.x + right * (share * (anchor.across + gap) + across);
      return { x: clamp(x, across, this.width - across), y: anchor.y + below * (share * (anchor.down + gap) + down), across, down };
    };
    const spots = anchors.flatMap((anchor) => GAPS.flatMap((gap) => SIDES.map((side) => beside(anchor, gap, side))));
    const free = spots.filter((spot) => this.hasRoomFor(spot));
    const spot = free.find((each) => !this.minorLines.some((line) => crosses(line, each))) ?? free[0];
    if (!spot) return null;
    this.taken.push(spot);
    this.placed.push(Object.assign(spot, { text, isBold }));
    return spot;
  }

  hasRoomFor(spot) {
    const isInside = spot.y >= spot.down && spot.y <= this.height - spot.down;
    return isInside && !this.taken.some((other) => collide(other, spot)) && !this.lines.some((line) => crosses(line, spot));
  }
}
