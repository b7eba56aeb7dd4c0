/** A file input with `data-upload="address"` sends what is chosen, or dropped on its page. */

import { refreshAll } from "./regions";
import { showToast } from "./toast";

const NO_ANSWER = "The files could not be sent. A folder must be opened, and its files chosen.";

/** As many requests as the server's limits call for. */
function batches(files: File[], mostFiles: number, mostBytes: number): File[][] {
  const all: File[][] = [];
  let bytes = 0;
  for (const file of files) {
    const last = all.at(-1);
    if (last && last.length < mostFiles && bytes + file.size <= mostBytes) {
      last.push(file);
      bytes += file.size;
    } else {
      all.push([file]);
      bytes = file.size;
    }
  }
  return all;
}

/** Resolves to why the files were not taken, or to nothing. */
async function send(address: string, files: File[]): Promise<string | undefined> {
  const body = new FormData();
  for (const file of files) body.append("files", file);
  const headers = { "X-CSRFToken": document.body.dataset.csrf ?? "" };
  try {
    const response = await fetch(address, { method: "POST", body, headers });
    if (response.ok) return undefined;
    const { detail } = (await response.json()) as { detail: string };
    return detail.replace(/^files: /, "");
  } catch {
    return NO_ANSWER;
  }
}

async function upload(input: HTMLInputElement, files: File[]): Promise<void> {
  const { upload: address = "", mostFiles, mostBytes } = input.dataset;
  const { classList } = document.documentElement;
  if (!files.length) return;
  if (files.some((file) => file.size > Number(mostBytes))) {
    showToast({ tone: "bad", text: "One of the files is larger than the console takes." });
    return;
  }
  let failure: string | undefined;
  classList.add("uploading");
  for (const batch of batches(files, Number(mostFiles), Number(mostBytes))) {
    failure ??= await send(address, batch);
    refreshAll();
  }
  classList.remove("uploading");
  const sent = `Uploaded ${files.length} file${files.length === 1 ? "" : "s"}.`;
  showToast(failure ? { tone: "bad", text: failure } : { tone: "ok", text: sent });
}

export function startUpload(): void {
  const input = document.querySelector<HTMLInputElement>("input[data-upload]");
  if (!input) return;
  input.addEventListener("change", () => {
    void upload(input, Array.from(input.files ?? []));
    input.value = "";
  });
  // Anywhere on the page: a file dropped beside the field would make the browser leave for it.
  document.addEventListener("dragover", (event) => event.preventDefault());
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    void upload(input, Array.from(event.dataTransfer?.files ?? []));
  });
}
