// Files on their way to the server. They stay in view on every page, and can be cancelled.
import { ApiError, invalid, refusal, request } from "./api.js";
import { h, render } from "./dom.js";
import * as format from "./format.js";
import { authorization } from "./token.js";
import { worded } from "./wording.js";

const CHANGED = "The file has changed or moved since you chose it. Choose it again.";

const tray = document.getElementById("uploads");

addEventListener("beforeunload", (event) => {
  if (tray.querySelector("progress")) event.preventDefault();
});

/** A browser refuses to read a file that was saved again after it was chosen. */
const requireUnchanged = (file) =>
  file
    .slice(0, 1)
    .arrayBuffer()
    .catch(() => Promise.reject(Object.assign(invalid("source", CHANGED), { code: "changed" })));

/** Only XMLHttpRequest reports how much of a body has been sent. */
function send(address, file, row) {
  const put = new XMLHttpRequest();
  const cancel = { type: "button", onclick: () => put.abort() };
  const show = (share) =>
    render(
      row,
      h("b", null, "Uploading ", h("bdi", null, file.name)),
      h("progress", { value: share, max: 1, "aria-label": "Upload" }),
      format.percent(share),
      h("button", cancel, "Cancel upload"),
    );
  return new Promise((resolve, reject) => {
    const fail = (message, code) => () => reject(new ApiError(0, { message, code }));
    put.open("PUT", `v1/${address}`);
    const headers = { "Content-Type": "application/octet-stream", ...authorization() };
    for (const [name, value] of Object.entries(headers)) put.setRequestHeader(name, value);
    put.upload.onprogress = ({ loaded, total }) => show(total ? loaded / total : 0);
    put.onabort = fail("The upload was cancelled.", "cancelled");
    put.onerror = () =>
      requireUnchanged(file).then(fail("The upload was cut off. Try again."), reject);
    put.onload = () =>
      put.status < 300 ? resolve(put.response) : reject(refusal(put.status, put.response));
    show(0);
    put.send(file);
  });
}

/** `visit` aborts when the form is left, and a failure is then shown here instead. */
export async function upload(path, options, file, visit) {
  const pairs = Object.entries({ ...options, filename: file.name }).flatMap(([key, value]) =>
    [value].flat().map((item) => [key, item]),
  );
  const address = `${path}?${new URLSearchParams(pairs)}`;
  const row = tray.appendChild(h("div", { class: "card working" }));
  try {
    await requireUnchanged(file);
    // A browser sends the whole file before it reads a refusal, so the server is asked first.
    const question = { method: "OPTIONS", headers: { "Upload-Length": file.size } };
    await request(address, question).catch(
      // Any other failure may be a proxy's that does not pass OPTIONS on.
      (error) => error.code && error.status !== 405 && Promise.reject(error),
    );
    const record = JSON.parse(await send(address, file, row));
    row.remove();
    return record;
  } catch (error) {
    if (!visit.aborted || error.code === "cancelled") row.remove();
    render(
      row,
      h("b", null, h("bdi", null, file.name)),
      h("span", { class: "problem", role: "alert" }, worded(error.message)),
      h("button", { type: "button", onclick: () => row.remove() }, "Dismiss"),
    );
    throw error;
  }
}
