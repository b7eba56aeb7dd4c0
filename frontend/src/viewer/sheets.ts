/** What the viewer shows as text: tags, reports and its own help. */

import { address, json, reason } from "./api";
import { make, part } from "./dom";
import type { Viewer } from "./viewer";

interface TagRow {
  tag: string;
  name: string;
  vr: string;
  value: string | null;
  items: TagRow[];
}

interface Entry {
  label: string;
  value: string | null;
  instance?: string | null;
  items: Entry[];
}

// A tomosynthesis header has tens of thousands of rows; a search reaches the rest.
const MAX_ROWS = 1500;

function flatten(rows: TagRow[], depth = 0): [TagRow, number][] {
  return rows.flatMap((row) => [[row, depth], ...flatten(row.items ?? [], depth + 1)]);
}

/** A match keeps what it holds and the sequences around it. */
function matching(rows: TagRow[], words: string): TagRow[] {
  return rows.flatMap((row) => {
    const text = `${row.tag} ${row.name} ${row.name.replaceAll(" ", "")} ${row.value ?? ""}`;
    if (text.toLowerCase().includes(words)) return [row];
    const items = matching(row.items ?? [], words);
    return items.length ? [{ ...row, items }] : [];
  });
}

export async function showTags(viewer: Viewer, uid: string): Promise<void> {
  const { items } = await json<{ items: TagRow[] }>(address("instances", uid, "tags"));
  const search = part<HTMLInputElement>(viewer, "tag-search");
  const list = () => {
    const rows = flatten(matching(items, search.value.trim().toLowerCase()));
    part(viewer, "tag-count").textContent =
      rows.length > MAX_ROWS
        ? `The first ${MAX_ROWS} of ${rows.length} rows. Search to find the others.`
        : `${rows.length} rows`;
    const lines = rows.slice(0, MAX_ROWS).map(([{ tag, name, vr, value }, depth]) => {
      const named = make("td", "", name);
      named.style.paddingLeft = `${0.6 + depth}rem`;
      const cells = [make("td", "mono tight", tag), named, make("td", "muted tight", vr)];
      return make("tr", "", ...cells, make("td", "prose", value ?? ""));
    });
    part(viewer, "tag-rows").replaceChildren(...lines);
  };
  search.oninput = list;
  list();
  part<HTMLDialogElement>(viewer, "tags").showModal();
}

function entries(items: Entry[], viewer: Viewer): HTMLElement {
  const lines = items.map(({ label, value, instance, items }) => {
    const image = instance ? viewer.image(instance) : undefined;
    const shown = image ? make("button", "button small", `Show ${image.label}`) : (value ?? "");
    if (image) (shown as HTMLElement).onclick = () => viewer.show(image.uid);
    const name = make(shown ? "span" : "strong", shown ? "muted" : "", label);
    const line = make("p", "", name, make("span", "", shown));
    return make("li", "", line, items?.length ? entries(items, viewer) : "");
  });
  return make("ul", "", ...lines);
}

export async function report(viewer: Viewer, uid: string): Promise<HTMLElement[]> {
  try {
    const url = address("instances", uid, "document");
    const { title, items } = await json<{ title: string; items: Entry[] }>(url);
    return [make("h2", "", title), entries(items, viewer)];
  } catch (error) {
    return [make("p", "notice bad", `This report cannot be shown. ${reason(error)}`)];
  }
}

/** The list is read off the toolbar, so that it names the keys that work on this page. */
export function showHelp(viewer: Viewer): void {
  const buttons = viewer.querySelectorAll<HTMLElement>("[aria-keyshortcuts]");
  const lines = Array.from(buttons, (button) => {
    const key = make("kbd", "", button.getAttribute("aria-keyshortcuts") ?? "");
    return make("div", "", make("dt", "", key), make("dd", "", button.dataset.words ?? ""));
  });
  part(viewer, "keys").replaceChildren(...lines);
  part<HTMLDialogElement>(viewer, "help").showModal();
}

/** Empty if the user thinks better of it. */
export function askForText(viewer: Viewer): Promise<string> {
  const dialog = part<HTMLDialogElement>(viewer, "label");
  const input = part<HTMLInputElement>(dialog, "words");
  input.value = dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue ? input.value.trim() : "");
  });
}
