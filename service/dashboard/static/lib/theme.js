// Light or dark: the system's choice until the user makes their own.

const KEY = "promise.theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

export function offerThemes(button) {
  const root = document.documentElement;
  const apply = () => {
    root.dataset.theme = localStorage.getItem(KEY) ?? (systemIsDark.matches ? "dark" : "light");
    button.ariaPressed = String(root.dataset.theme === "dark");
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
