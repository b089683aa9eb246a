// The colours of page.css, for the charts and the map, which style sheets do not reach.
// They follow the reader's colour scheme and any forced colours, and on paper they are always the light ones.

const COLOURS = {};
const FONT_FAMILY = getComputedStyle(document.body).fontFamily;
/** For each drawing, by name, the function that draws it again in the current colours. */
const redraws = new Map();

function recolour() {
  const [probe, earlier] = [$("colour-probe"), JSON.stringify(COLOURS)];
  for (const name of ["paper", "ink", "soft", "faint", "rule", "faded", "accent", "switch", "halo"]) {
    probe.style.color = `var(--${name})`;
    COLOURS[name] = getComputedStyle(probe).color;
  }
  if (JSON.stringify(COLOURS) !== earlier) for (const redraw of [...redraws.values()]) redraw();
}

recolour();
for (const query of ["(prefers-color-scheme: dark)", "(forced-colors: active)"]) matchMedia(query).addEventListener("change", recolour);
for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => {
    document.documentElement.classList.toggle("on-paper", event === "beforeprint");
    recolour();
  });
}
