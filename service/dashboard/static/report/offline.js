// The script of the page that `promise evaluate --html` writes.
import { h } from "../lib/dom.js";
import { reportView } from "./view.js";

const dark = matchMedia("(prefers-color-scheme: dark)");
dark.onchange = () => (document.documentElement.dataset.theme = dark.matches ? "dark" : "light");
dark.onchange();

const report = JSON.parse(document.getElementById("report").textContent);
document.querySelector("main").append(h("section", { class: "report" }, reportView(report)));
