// The alarms, the devices, the latest events and the table of all values.

import { byId, duration, fill, get, make, reading } from "./common.js";

// A flood of alarms must not push the plant off the screen.
const OPEN_ALARMS = 4;

const capital = (word) => word[0].toUpperCase() + word.slice(1);
const ringing = (alarm) => alarm.active && !alarm.shelved;

function alarmRow(alarm, clock) {
  const states = [
    alarm.active ? "Active" : "Cleared",
    alarm.shelved ? "shelved" : alarm.acknowledged ? "acknowledged" : "not acknowledged",
  ];
  const row = make(
    "div",
    `alarm ${ringing(alarm) ? alarm.severity : "quiet"}${alarm.acknowledged ? "" : " new"}`,
    make("span", "severity", capital(alarm.severity)),
    make(
      "div",
      "grow",
      make("p", "message", alarm.message, " ", make("span", "id", alarm.id)),
      ringing(alarm) && make("p", "action", alarm.action),
      alarm.comment && make("p", "comment", `Operator's note: ${alarm.comment}`),
    ),
    make("p", "when", make("span", "", states.join(", ")), make("time", "", clock.full(alarm.utc_s))),
  );
  row.dataset.alarm = alarm.id;
  return row;
}

export class Alarms {
  constructor(clock) {
    this.clock = clock;
    this.active = make("div");
    this.count = make("summary");
    this.rest = make("div");
    this.folded = make("details", "", this.count, this.rest);
    byId("alarms").append(this.active, this.folded);
  }

  // Returns the ringing alarms, the gravest first.
  show(alarms) {
    const [active, rest] = [alarms.filter(ringing), alarms.filter((each) => !ringing(each))];
    const shelved = rest.filter((each) => each.shelved).length;
    const lesser = active.slice(OPEN_ALARMS);
    const counts = [
      lesser.length && make("span", `severity ${lesser[0].severity}`, `${lesser.length} more active`),
      rest.length > shelved && `${rest.length - shelved} cleared but not acknowledged`,
      shelved && `${shelved} shelved`,
    ].filter(Boolean);
    byId("alarms").hidden = !alarms.length;
    const row = (each) => alarmRow(each, this.clock);
    this.folded.hidden = !counts.length;
    fill(this.active, ...active.slice(0, OPEN_ALARMS).map(row));
    fill(this.count, "Alarms: ", ...counts.flatMap((each, at) => (at ? [", ", each] : [each])));
    fill(this.rest, ...[...lesser, ...rest].map(row));
    return active;
  }
}

export function showDevices(devices) {
  const rows = devices.map(({ name, connected, reason, errors, silence_s }) => {
    const state = connected ? ["Connected"] : [make("em", "flag", "Not connected"), " ", reason];
    const last = silence_s === null ? "never" : silence_s < 2 ? "just now" : `${duration(silence_s)} ago`;
    const cells = [make("th", "", name), make("td", "", ...state)];
    return make("tr", "", ...cells, make("td", "number", last), make("td", "number", errors));
  });
  fill(byId("devices").tBodies[0], ...rows);
}

export async function showEvents(clock) {
  const rows = (await get("events")).map(({ utc_s, source, message }) => {
    const said = make("p", "", make("span", "source", source), " ", message);
    return make("li", "", make("time", "", clock.full(utc_s)), said);
  });
  fill(byId("events"), ...rows);
}

export class Values {
  constructor() {
    this.first = 0;
    this.asked = 0;
    this.points = {};
    const go = (first) => {
      this.first = Math.max(0, first);
      this.refresh().catch(() => {});
    };
    byId("find").oninput = byId("faulty").onchange = () => go(0);
    byId("earlier").onclick = () => go(this.first - this.pageRows);
    byId("later").onclick = () => go(this.first + this.pageRows);
  }

  async refresh() {
    const asked = ++this.asked;
    const query = { find: byId("find").value, first: this.first };
    const answer = await get("values", byId("faulty").checked ? { ...query, faulty: "" } : query);
    if (asked !== this.asked) return; // overtaken by the next keystroke
    const { first, total, rows } = answer;
    Object.assign(this, { first, pageRows: answer.page_rows });
    this.points = Object.fromEntries(rows.map(({ point }) => [point.id, point]));
    fill(byId("values").querySelector("tbody"), ...rows.map((row) => this.row(row)));
    fill(byId("count"), total ? `${first + 1} to ${first + rows.length} of ${total}` : "None found");
    byId("earlier").disabled = first === 0;
    byId("later").disabled = first + rows.length >= total;
  }

  row({ point, reading: now }) {
    const name = make(point.recorded ? "button" : "span", "name", point.id);
    if (point.recorded) name.dataset.point = point.id;
    const faulty = now.quality === "bad" || now.quality === "uncertain";
    const about = make("td", "muted about", (faulty && now.reason) || point.description);
    return make("tr", "", make("th", "", name), make("td", "number", reading(point, now)), about);
  }
}
