// Figures as the command line prints them, and elements whose text is never read as HTML.

const $ = (id) => document.getElementById(id);
const facts = JSON.parse($("facts").textContent);
const UNITS = facts.units;
const IS_ONE_SITE = facts.agents === 1;
const GROUPED = new Intl.NumberFormat("en-US");
const ALPHABET = new Intl.Collator("en", { numeric: true });
const LOCK_MEANINGS = { out: "Locked out", done: "Done already" };
const TOO_LARGE = "too large to show";
const NOTHING_FURTHER = `No further upgrade${facts.has_locks ? " that the locks allow" : ""} would save anything.`;

/** A figure, to two decimals, or to four digits where it is very large or small. */
function number(value, missing = "infinite") {
  if (value === null || !Number.isFinite(value)) return missing;
  if (value === 0 || (value >= 1 && value < 1e15)) return GROUPED.format(value.toFixed(2));
  const rounded = Number(value.toPrecision(4));
  return value < 1e-4 || value >= 1e15 ? rounded.toExponential() : String(rounded);
}

/** An amount of money, with every decimal that counts. */
function money(amount) {
  const [whole, decimals] = amount.toFixed(4).split(".");
  return GROUPED.format(whole) + (Number(decimals) ? `.${decimals.replace(/0{1,2}$/, "")}` : "");
}

// Figures with their units, as sentences.py writes them. `measure` is "objective" or a kind of cost.
const followed = (figure, unit) => (unit ? `${figure} ${unit}` : figure);
const unitOf = (measure) => (measure === "objective" ? UNITS.of_objective : UNITS.of_cost);
const measureText = (measure, value, missing) => followed(number(value, missing), Number.isFinite(value) && unitOf(measure));
const costText = (value, missing) => measureText("cost", value, missing);
const objectiveText = (value, missing) => measureText("objective", value, missing);
const moneyText = (amount) => (UNITS.currency_leads ? UNITS.of_money + money(amount) : followed(money(amount), UNITS.of_money));
const titled = (title, unit) => (unit ? `${title} (${unit})` : title);

/** A number as the page writes it, or with no commas. Anything else is null: "1,5" might mean 15 or 1.5. */
function parseAmount(text) {
  const plain = text.replace(/\s/g, "");
  return /^-?((\d+|\d{1,3}(,\d{3})+)(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(plain) ? Number(plain.replaceAll(",", "")) : null;
}

/** Money counts to four decimals. This takes off what arithmetic in floats has added. */
const toMoney = (amount) => Number(amount.toFixed(4));

const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const sentences = (...texts) => texts.filter(Boolean).join(" ");
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const clip = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

/** Letters that are not a plain letter with an accent, and what people type for them. */
const TYPED_AS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ð: "d", þ: "th", ı: "i", ς: "σ", "’": "'", "–": "-", "—": "-" };

/** Text as a search compares it: "Zürich" is "zurich". */
const folded = (text) => text.normalize("NFKD").toLowerCase().replace(/[\u0300-\u036f]/g, "").replace(/[^ -~]/g, (letter) => TYPED_AS[letter] ?? letter);

/** The percentage by which a figure fell; null where that has no meaning. */
const fall = (before, after) => (before === null || after === null || after < 0 ? null : 100 * (1 - after / before) || 0);

/** That percentage as text; nothing if the figure did not fall. */
function change(before, after) {
  const percent = fall(before, after);
  if (percent === 100 && !after) return "−100%";
  if (percent >= 99.995 && after > 0) return "down over 99.99%";
  return percent > 0 ? (percent < 0.005 ? "down under 0.01%" : `−${percent.toFixed(2)}%`) : "";
}

/** A link by its ends and its id, whichever it has. */
function linkName({ edge_id: id, source, target }) {
  if (source === null) return id ?? "";
  return `${source} – ${target}${id === null ? "" : ` [${id}]`}`;
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}
