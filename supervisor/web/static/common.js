// Elements, requests and the wording of values. Text only ever enters the page as text nodes.

export const byId = (id) => document.getElementById(id);

export function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

// Leaves the page alone if nothing has changed, so that selections and tooltips survive.
export function fill(parent, ...children) {
  const wanted = parent.cloneNode(false);
  wanted.append(...children.filter(Boolean));
  if (!wanted.isEqualNode(parent)) parent.replaceChildren(...wanted.childNodes);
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
  const width = point.span[1] - point.span[0];
  const decimals = width <= 0.2 ? 4 : width <= 1 ? 3 : width <= 20 ? 2 : width <= 500 ? 1 : 0;
  return (Number(value.toFixed(decimals)) + 0).toFixed(decimals);
}

// A Bad value is never shown as a number that could be taken for the truth.
export function reading(point, { value, quality, status, reason }) {
  const usable = quality === "good" || quality === "uncertain";
  const shown = make(
    "span",
    `reading ${quality}`,
    make("b", "", figure(point, usable ? value : null)),
    usable && point.units && make("small", "", point.units),
    status && make("em", "", status),
  );
  if (reason) shown.title = reason;
  return shown;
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
