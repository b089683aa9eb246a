// Which part of the map is in sight, and the gestures, keys and buttons that change it.

const ZOOM_STEP = 1.6;
const PAN_PIXELS = 60;
const CLICK_PIXELS = 5;
const FIT_SHARE = 0.86;

/** A centre `x`, `y` on the map's plane, and a `scale` in pixels to its unit. On the plane, y is up. */
class MapView {
  /** `whole` is the box round everything, and `finest` the least distance that the data tells apart. */
  constructor(canvas, whole, finest, onChange) {
    Object.assign(this, { canvas, whole, finest, onChange });
  }

  get width() {
    return this.canvas.clientWidth;
  }

  get height() {
    return this.canvas.clientHeight;
  }

  /** The view as it is now, with functions from the plane to pixels. */
  snapshot() {
    const { x, y, scale, width, height } = this;
    const [left, top] = [x - width / 2 / scale, y + height / 2 / scale];
    const box = { left, top, right: left + width / scale, bottom: top - height / scale };
    return { scale, width, height, box, across: (at) => (at - left) * scale, down: (at) => (top - at) * scale };
  }

  scaleToFit({ left, right, bottom, top }) {
    return Math.min(FIT_SHARE * Math.min(this.width / (right - left), this.height / (top - bottom)), 1 / this.finest);
  }

  fit(box) {
    this.fitted = box;
    Object.assign(this, { x: (box.left + box.right) / 2, y: (box.bottom + box.top) / 2, scale: this.scaleToFit(box) });
  }

  /** Drag the map by some pixels. The centre stays over the data, so that nobody gets lost. */
  pan(right, down) {
    this.fitted = null;
    this.x = clamp(this.x - right / this.scale, this.whole.left, this.whole.right);
    this.y = clamp(this.y + down / this.scale, this.whole.bottom, this.whole.top);
    this.onChange();
  }

  /** Zoom about a pixel, which stays where it is. */
  zoom(factor, [across, down] = [this.width / 2, this.height / 2]) {
    const scale = clamp(this.scale * factor, this.scaleToFit(this.whole) / 2, 4 / this.finest);
    const shift = 1 - scale / this.scale;
    this.scale = scale;
    this.pan((across - this.width / 2) * shift, (down - this.height / 2) * shift);
  }

  /** Follow the mouse, fingers and keys. `onPoint` gets the pixel that is pointed at or tapped, or else null, and `onClick` that of a click. */
  listen(onPoint, onClick) {
    const { canvas } = this;
    const pressed = new Map();
    let start = [0, 0];
    const pixelOf = (event) => {
      const { left, top } = canvas.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    };
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      pressed.set(event.pointerId, (start = pixelOf(event)));
      onPoint(start);
    };
    // The end of a drag is a click too.
    canvas.onclick = (event) => pixelOf(event).every((at, i) => Math.abs(at - start[i]) < CLICK_PIXELS) && onClick(start);
    canvas.onpointerup = canvas.onpointercancel = (event) => pressed.delete(event.pointerId);
    canvas.onpointerleave = (event) => event.pointerType === "mouse" && onPoint(null);
    canvas.onpointermove = (event) => {
      const [from, to] = [pressed.get(event.pointerId), pixelOf(event)];
      if (!from) return onPoint(to);
      pressed.set(event.pointerId, to);
      // With two fingers, the map follows the point between them, and zooms as they part.
      const other = [...pressed.values()].find((pixel) => pixel !== to);
      if (!other) return this.pan(to[0] - from[0], to[1] - from[1]);
      const apart = (pixel) => Math.max(Math.hypot(pixel[0] - other[0], pixel[1] - other[1]), 1);
      this.pan((to[0] - from[0]) / 2, (to[1] - from[1]) / 2);
      this.zoom(apart(to) / apart(from), [(to[0] + other[0]) / 2, (to[1] + other[1]) / 2]);
    };
    canvas.ondblclick = (event) => this.zoom(ZOOM_STEP ** 2, pixelOf(event));
    // Until the map is clicked, the wheel scrolls the page. A pinch on a touchpad is a wheel with Ctrl.
    const onWheel = (event) => {
      if (document.activeElement !== canvas && !event.ctrlKey) return;
      event.preventDefault();
      this.zoom(ZOOM_STEP ** clamp(-event.deltaY / (event.deltaMode ? 3 : 100), -1, 1), pixelOf(event));
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });
    const keys = {
      ArrowLeft: () => this.pan(PAN_PIXELS, 0),
      ArrowRight: () => this.pan(-PAN_PIXELS, 0),
      ArrowUp: () => this.pan(0, PAN_PIXELS),
      ArrowDown: () => this.pan(0, -PAN_PIXELS),
      "+": () => this.zoom(ZOOM_STEP),
      "=": () => this.zoom(ZOOM_STEP),
      "-": () => this.zoom(1 / ZOOM_STEP),
    };
    canvas.onkeydown = (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    };
    $("map-in").onclick = keys["+"];
    $("map-out").onclick = keys["-"];
  }
}
