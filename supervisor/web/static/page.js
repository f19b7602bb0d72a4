// Keeps the page in step with the service, and makes it plain when it is not.

import { Chart } from "./chart.js";
import { alarmBadge, byId, Clock, duration, fill, get, make, plural } from "./common.js";
import { Alarms, showDevices, showEvents, Values } from "./lists.js";
import { Unit } from "./unit.js";

const LOST_AFTER_S = 5;
const USUAL_HOURS = 24;

const pause = (seconds) => new Promise((resume) => setTimeout(resume, seconds * 1000));

class Page {
  constructor(layout, state) {
    Object.assign(this, { layout, clock: new Clock(layout.zone), alarmed: new Map() });
    this.alarms = new Alarms(this.clock);
    this.values = new Values();
    this.units = layout.units.map((unit) => new Unit(this, unit));
    byId("units").append(...this.units.map((unit) => unit.element));
    fill(byId("plant"), layout.plant);
    this.chooseRange();
    addEventListener("hashchange", () => this.chooseRange());
    addEventListener("click", ({ target }) => this.open(target.closest("[data-point]")?.dataset.point));
    byId("detail").querySelector("button").onclick = () => byId("detail").close();
    this.take(state);
  }

  chooseRange() {
    const { ranges_h } = this.layout;
    const name = (hours) => (hours > 24 ? `${hours / 24} d` : `${hours} h`);
    const hash = (hours) => `#${name(hours).replace(" ", "")}`;
    this.hours = ranges_h.find((hours) => hash(hours) === location.hash) ?? USUAL_HOURS;
    const links = ranges_h.map((hours) => {
      const link = Object.assign(make("a", "", name(hours)), { href: hash(hours) });
      link.ariaCurrent = String(hours === this.hours);
      return link;
    });
    fill(byId("ranges"), ...links);
  }

  // Any value's own trend.
  open(id) {
    const point = id && (this.layout.points[id] ?? this.values.points[id]);
    if (!point?.recorded) return;
    const dialog = byId("detail");
    this.detail?.close();
    this.detail = new Chart(this, { title: point.units, series: [id] }, { [id]: point }, 280);
    fill(dialog.querySelector("h2"), id);
    fill(dialog.querySelector("p"), point.description);
    dialog.querySelector(".holder").replaceChildren(this.detail.element);
    dialog.showModal();
  }

  take(state) {
    if (state.run !== this.layout.run) return location.reload();
    this.state = state;
    this.heardMs = performance.now();
    const active = this.alarms.show(state.alarms);
    this.alarmed = new Map([...active].reverse().map((each) => [each.source, each.severity]));
    for (const unit of this.units) unit.show(active);
    this.detail?.showLegend();
    showDevices(state.devices);
    this.showSummary(active);
  }

  showSummary(active) {
    const { layout, state, clock } = this;
    const { devices } = state;
    const lost = devices.filter((each) => !each.connected).length;
    this.alarmCount = active.length;
    fill(
      byId("summary"),
      alarmBadge(active) || make("span", "", "No active alarm"),
      lost
        ? make("em", "flag", `${lost} of ${plural(devices.length, "device")} not connected`)
        : make("span", "", `${plural(devices.length, "device")} connected`),
    );
    fill(
      byId("notes"),
      state.read_only && make("span", "", "Read-only: nothing is written"),
      layout.speed !== 1 && make("span", "", `Simulation, ${layout.speed} × real time`),
    );
    fill(byId("clock"), clock.full(state.utc_s));
    const cycle = `Last cycle ${state.cycle_ms} ms, ${state.missed_cycles} missed`;
    fill(byId("about"), `nitropilot ${layout.version} · ${cycle} · Times in ${clock.zone}`);
  }

  // On a timer of its own: a request that hangs must not leave the page looking live.
  showContact() {
    const silentS = (performance.now() - this.heardMs) / 1000;
    const since = `What you see is from ${this.clock.full(this.state.utc_s)}.`;
    let trouble = "";
    if (silentS > LOST_AFTER_S) trouble = `No contact with the service for ${duration(silentS)}.`;
    else if (!this.state.cycling) trouble = "The control cycle has stopped.";
    showLost(trouble && `${trouble} ${since}`);
    const prefix = trouble ? "NOT LIVE · " : this.alarmCount ? `(${this.alarmCount}) ` : "";
    document.title = `${prefix}${this.layout.plant}`;
  }

  async refreshCharts() {
    const charts = byId("detail").open ? [this.detail] : this.units.flatMap((unit) => unit.charts);
    for (const chart of charts) if (chart.due) await chart.refresh();
  }
}

function showLost(text) {
  fill(byId("lost"), text);
  byId("lost").hidden = !text;
  document.body.classList.toggle("lost", Boolean(text));
}

// `outdated` is marked while the job fails.
async function repeat(everyS, job, outdated) {
  for (;;) {
    const done = await job().then(() => true, (error) => console.warn(error));
    outdated?.classList.toggle("outdated", !done);
    await pause(everyS);
  }
}

async function start() {
  let layout, state;
  while (!state) {
    try {
      layout = await get("layout", [], LOST_AFTER_S);
      state = await get("state", [], LOST_AFTER_S);
    } catch {
      showLost("No contact with the service.");
      await pause(1);
    }
  }
  const page = new Page(layout, state);
  const seen = (job) => async () => document.hidden || job();
  setInterval(() => page.showContact(), 250);
  repeat(1, async () => page.take(await get("state", [], LOST_AFTER_S)));
  repeat(0.25, seen(() => document.body.matches(".lost") || page.refreshCharts()));
  repeat(2, seen(() => page.values.refresh()), byId("values"));
  repeat(3, seen(() => showEvents(page.clock)), byId("events"));
}

start();
