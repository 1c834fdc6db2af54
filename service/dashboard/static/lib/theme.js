// Light or dark: the system's choice until the user makes their own.

const KEY = "promise.theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

export function offerThemes(button) {
  const root = document.documentElement;
  const apply = () => {
    root.dataset.theme = localStorage.getItem(KEY) ?? (systemIsDark.matches ? "dark" : "light");
    button.ariaPressed = String(root.dataset.theme === "dark");
    dispatchEvent(new Event("themechange"));
  };
  button.onclick = () => {
    const wantsDark = root.dataset.theme !== "dark";
    if (wantsDark === systemIsDark.matches) localStorage.removeItem(KEY);
    else localStorage.setItem(KEY, wantsDark ? "dark" : "light");
    apply();
  };
  systemIsDark.addEventListener("change", apply);
  apply();
}

/** A colour of the style sheet, such as "muted", for what is not styled by CSS. */
export function themeColor(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}
