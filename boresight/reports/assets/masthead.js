// The bar at the top of the page, and the choice of theme.

import { html, svg } from "./dom.js";

const THEME_STORE = "boresight-theme";
const prefersDark = matchMedia("(prefers-color-scheme: dark)");

/** Storage throws where the browser forbids it; the page then only forgets the choice. */
export function stored(storage, name, value) {
  try {
    if (value !== undefined) window[storage].setItem(name, value);
    return window[storage].getItem(name);
  } catch {
    return null;
  }
}

function themeButton() {
  const button = html("button", { type: "button" });
  const apply = (choice) => {
    const theme = choice ?? (prefersDark.matches ? "dark" : "light");
    document.documentElement.dataset.theme = theme;
    button.textContent = theme === "dark" ? "Light" : "Dark";
    button.setAttribute("aria-label", `Switch to the ${button.textContent.toLowerCase()} theme`);
    dispatchEvent(new Event("themechange"));
  };
  button.addEventListener("click", () => {
    const other = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
    stored("localStorage", THEME_STORE, other);
    apply(other);
  });
  prefersDark.addEventListener("change", () => apply(stored("localStorage", THEME_STORE)));
  apply(stored("localStorage", THEME_STORE));
  return button;
}

export const masthead = (links, status) =>
  html("header", { class: "masthead" },
    html("a", { class: "brand", href: "#/" },
      svg("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" },
        svg("circle", { cx: 12, cy: 12, r: 8 }),
        svg("path", { d: "M12 0v7M12 17v7M0 12h7M17 12h7" }),
        svg("circle", { class: "centre", cx: 12, cy: 12, r: 2.2 })),
      "boresight"),
    html("nav", {}, links),
    status,
    themeButton());
