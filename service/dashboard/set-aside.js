// The page of messages that were not used.

import { get } from "./api.js";
import { card, html } from "./shared/dom.js";
import { NONE, dateTimeText } from "./shared/format.js";
import { Table } from "./shared/table.js";

export function setAsidePage() {
  const table = new Table({
    label: "messages set aside", empty: "Every message was used.", order: "-when", pageSize: 20,
    columns: [
      { name: "when", title: "Set aside", value: (row) => row.set_aside_at, cell: (_, time) => dateTimeText(time), minor: true },
      { name: "count", title: "As", value: (row) => row.count, minor: true },
      { name: "sensor", title: "Sensor", value: (row) => row.sensor_id, cell: (_, id) => id ?? NONE },
      { name: "time", title: "Time stamp", value: (row) => row.time, cell: (_, time) => dateTimeText(time), minor: true },
      { name: "field", title: "Field", value: (row) => row.field },
      { name: "reason", title: "Reason", value: (row) => row.reason },
    ],
  });
  const list = card("The latest 1,000", { kind: "reasons", tools: table.search }, table.element);
  return {
    title: "Set aside",
    element: html("div", { class: "stack" }, html("h1", {}, "Messages set aside"), list),
    refresh: async () => table.update((await get("v1/set-aside")).messages),
    destroy() {},
  };
}
