// Moving about the page. The keyboard's focus goes wherever the page scrolls to, and is never left under the slider.

const FOCUS_GAP = 12;
const backButton = element("button", { id: "back", type: "button" }, "Go back");

/** Scroll to a section and focus its heading. If the reader came from a control, a button there leads back to it. */
function goTo(section, origin) {
  const heading = Object.assign(section.querySelector("h2"), { tabIndex: -1 });
  backButton.remove();
  if (origin) {
    // The slider may draw the origin's table again in the meantime.
    const home = origin.closest("section, #first");
    backButton.onclick = () => returnTo(origin, home);
    heading.after(backButton);
  }
  section.scrollIntoView();
  heading.focus({ preventScroll: true });
}

function returnTo(origin, home) {
  if (!origin.isConnected) return goTo(home);
  backButton.remove();
  origin.scrollIntoView({ block: "center" });
  origin.focus({ preventScroll: true });
}

/** Make a button look and sound unavailable. One that is truly disabled would drop the focus. */
function setAvailable(button, isAvailable) {
  button.setAttribute("aria-disabled", !isAvailable);
  return button;
}

addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (!link) return;
  event.preventDefault();
  goTo($(link.hash.slice(1)));
});

// A browser takes what lies under the slider to be in sight already.
addEventListener("focusin", ({ target }) => {
  if ($("control").contains(target) || !target.matches?.(":focus-visible")) return;
  requestAnimationFrame(() => {
    if (target !== document.activeElement) return; // The focus has moved on within the frame.
    const [control, box] = [$("control"), target].map((each) => each.getBoundingClientRect());
    const isAfterControl = $("control").compareDocumentPosition(target) & Node.DOCUMENT_POSITION_FOLLOWING;
    if (isAfterControl && control.height && box.top < control.bottom) scrollBy(0, box.top - control.bottom - FOCUS_GAP);
  });
});

new ResizeObserver(() => document.documentElement.style.setProperty("--control", `${$("control").offsetHeight}px`)).observe($("control"));
