// Shows the page that the address names, refreshes it, and tells when the service is away or wants a key.

import { ApiError, get, hasKey, useKey } from "./api.js";
import { approachesPage, approachPage } from "./approaches.js";
import { sensorPage, trackPage } from "./details.js";
import { elementsPage } from "./elements.js";
import { overduePage } from "./overdue.js";
import { overviewPage } from "./overview.js";
import { planPage } from "./plan.js";
import { setAsidePage } from "./set-aside.js";
import { html, show } from "./shared/dom.js";
import { dateTimeText } from "./shared/format.js";
import { masthead } from "./shared/masthead.js";
import { currentPlace } from "./shared/places.js";
import { upkeepPage } from "./upkeep.js";
import { trackletsPage } from "./tracklets.js";

const REFRESH_MS = 1000;
const RETRY_MS = 2000;
const PAGES = new Map([
  ["track", trackPage], ["sensor", sensorPage], ["set-aside", setAsidePage], ["unlinked", trackletsPage],
  ["elements", elementsPage], ["approaches", approachesPage], ["approach", approachPage],
  ["overdue", overduePage], ["plan", planPage], ["upkeep", upkeepPage],
]);

const connectionState = html("span", { role: "status" });
const dataTime = html("span", { class: "note" });
const notice = html("p", { class: "notice", role: "alert" });
const problems = html("div", { class: "stack problems", "aria-live": "polite" });
const holder = html("div", { class: "page" });
const keyFault = html("p", { role: "alert" });
const keyInput = html("input", { type: "password", id: "key", autocomplete: "off", required: true, pattern: "\\s*[!-~]+\\s*" });
const keyForm = html("form", { class: "card key-form", hidden: true, onsubmit: takeKey },
  html("h1", {}, "This service needs a key"),
  html("label", { for: "key" }, "Enter its read key. It is kept for this tab only."),
  keyInput,
  html("button", {}, "Open the dashboard"),
  keyFault);
const main = html("main", { class: "stack", tabindex: -1 }, notice, problems, keyForm, holder);

/** {title, element, refresh(status), destroy()} */
let page = null;
let timer = 0;
let round = 0;
let shownProblems = "[]";

function showPlace() {
  const { page: name, choices } = currentPlace();
  page?.destroy();
  page = (PAGES.get(name) ?? overviewPage)({ id: "?", ...choices }, refresh);
  document.title = `${page.title} · boresight`;
  holder.replaceChildren(page.element);
  scrollTo(0, 0);
  refresh();
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  const started = performance.now();
  let [status, fault] = [null, null];
  try {
    status = await get("v1/status");
    if (mine !== round) return;
    keyForm.hidden = true;
    holder.hidden = false;
    await page.refresh(status);
  } catch (error) {
    fault = error;
    if (!(error instanceof ApiError)) reportError(error);
  }
  if (mine !== round) return;
  if (fault?.status === 401 || fault?.status === 403) return askForKey(fault);
  showConnection(status, fault);
  // A slow service is asked less often, so that watching it does not slow it further.
  const pause = fault ? RETRY_MS : Math.max(REFRESH_MS, performance.now() - started);
  if (!document.hidden) timer = setTimeout(refresh, pause);
}

function showConnection(status, fault) {
  const missing = fault?.status === 404;
  const away = fault && !missing;
  const [tone, label] = away ? ["bad", "Disconnected"] : toneOf(status);
  show(connectionState, html("span", { class: `badge ${tone}` }, label));
  if (status) dataTime.textContent = status.newest_time ? `Data up to ${dateTimeText(status.newest_time)}` : "No data yet";
  main.classList.toggle("stale", Boolean(away));
  holder.hidden = missing;
  if (away) show(notice, `Disconnected: ${fault.message}. What is shown may be out of date. Trying again…`);
  else if (missing) show(notice, `${page.title} is not known to this service. `, html("a", { href: "#/" }, "Back to the overview"));
  else show(notice, !status.workers && !status.problems.length && "No worker is running. Messages are stored, and wait until one starts.");
  // Only when they change, so that a screen reader does not say them again every second.
  const found = away ? [] : status.problems;
  if (JSON.stringify(found) === shownProblems) return;
  shownProblems = JSON.stringify(found);
  show(problems, found.map(({ severity, text, detail }) =>
    html("p", { class: `notice problem ${severity}` }, html("strong", {}, `${text[0].toUpperCase()}${text.slice(1)}: `), detail)));
}

function toneOf({ workers, problems: [worst] }) {
  if (worst?.severity === "error") return ["bad", "Not accepting"];
  if (!workers) return ["warn", "No workers"];
  return worst?.severity === "warning" ? ["warn", "Degraded"] : ["good", "Live"];
}

function askForKey(fault) {
  show(connectionState, html("span", { class: "badge warn" }, "Needs a key"));
  show(notice);
  keyFault.textContent = !hasKey() ? "" : fault.status === 401 ? "That key is wrong." : "That is the write key. The dashboard needs the read key.";
  holder.hidden = true;
  keyForm.hidden = false;
  keyInput.focus();
}

function takeKey(event) {
  event.preventDefault();
  useKey(keyInput.value.trim());
  keyInput.value = "";
  refresh();
}

const links = [
  ["#/", "Overview"], ["#/overdue", "Overdue"], ["#/approaches", "Approaches"], ["#/plan", "Plan"],
  ["#/elements", "Elements"], ["#/unlinked", "Unlinked"], ["#/upkeep", "Upkeep"], ["docs", "API"],
].map(([href, label]) => html("a", { href }, label));
document.body.append(masthead(links, html("div", { class: "connection" }, connectionState, dataTime)), main);
addEventListener("hashchange", () => {
  showPlace();
  main.focus({ preventScroll: true });
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
addEventListener("keydown", (event) => {
  const search = main.querySelector("input[type=search]");
  if (event.key !== "/" || !search || event.target.matches("input, select")) return;
  event.preventDefault();
  search.focus();
});
showPlace();
