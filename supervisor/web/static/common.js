// Elements, requests and the wording of values. Text only ever enters the page as text nodes.

export const byId = (id) => document.getElementById(id);

export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

// Changes only what differs, so that focus, a selection or a click half made survives an update.
export function fill(parent, ...children) {
  const wanted = make("div", "", ...children);
  const [old, fresh] = [[...parent.childNodes], [...wanted.childNodes]];
  fresh.forEach((node, index) => {
    const there = old[index];
    if (!there) parent.append(node);
    else if (there.isEqualNode(node)) return;
    else if (there.cloneNode().isEqualNode(node.cloneNode())) fill(there, ...node.childNodes);
    else there.replaceWith(node);
  });
  for (const spare of old.slice(fresh.length)) spare.remove();
}

export async function get(name, query = [], timeoutS = 30) {
  const signal = AbortSignal.timeout(timeoutS * 1000);
  const response = await fetch(`page/${name}?${new URLSearchParams(query)}`, { signal });
  if (!response.ok) throw new Error(`${name}: ${response.status}`);
  return response.json();
}

export function figure(point, value) {
  if (value === null || value === undefined) return "–";
  if (point.type === "choice") return point.choices[value] ?? String(value);
  if (point.type === "boolean") return value ? "On" : "Off";
  if (Math.abs(value) >= 1e9) return value.toExponential(2);
  if (point.type === "integer") return value.toFixed(0);
  if (!point.span) return String(Number(value.toPrecision(6)));
  const top = Math.max(...point.span.map(Math.abs));
  const decimals = top <= 0.1 ? 4 : top <= 1 ? 3 : top <= 20 ? 2 : top <= 500 ? 1 : 0;
  return (Number(value.toFixed(decimals)) + 0).toFixed(decimals);
}

const raised = (_, power) => (power === "2" ? "m²" : "m³");

// A Bad value is never shown as a number that could be taken for the truth.
export function reading(point, { value, quality, status, reason }) {
  const usable = quality === "good" || quality === "uncertain";
  const shown = make(
    "span",
    `reading ${quality}`,
    (usable || !status) && make("b", "", figure(point, value)),
    usable && point.units && make("small", "", point.units.replace(/\bm([23])\b/, raised)),
    status && make("em", "", status),
  );
  if (reason) shown.title = reason;
  return shown;
}

// In the colour of the first, which is the gravest.
export function alarmBadge(active) {
  return active.length > 0 && make("span", `severity ${active[0].severity}`, plural(active.length, "alarm"));
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} d`;
}

export class Clock {
  constructor(zone) {
    try {
      this.zone = new Intl.DateTimeFormat("en", { timeZone: zone }) && zone;
    } catch {
      this.zone = "UTC"; // the browser does not know the plant's zone
    }
    const format = (parts) => {
      const made = new Intl.DateTimeFormat("en-GB", { timeZone: this.zone, ...parts });
      return (utcS) => made.format(utcS * 1000);
    };
    this.day = format({ day: "numeric", month: "short" });
    this.minute = format({ timeStyle: "short" });
    this.second = format({ timeStyle: "medium" });
  }

  full(utcS) {
    return `${this.day(utcS)} ${this.second(utcS)}`;
  }
}
