/** Filters, sorting, paging and ticked rows. */

import { showAddress } from "./regions";

function applyFilter(form: HTMLFormElement): void {
  const query = new URLSearchParams(location.search);
  query.delete("page");
  for (const [name, value] of new FormData(form)) {
    if (value) query.set(name, String(value));
    else query.delete(name);
  }
  showAddress(query.size ? `?${query}` : location.pathname);
}

function showTicks(): void {
  const all = document.querySelector<HTMLInputElement>("[data-tick-all]");
  const count = document.querySelectorAll("[data-tick]:checked").length;
  if (all) {
    all.checked = count > 0 && count === document.querySelectorAll("[data-tick]").length;
    all.indeterminate = count > 0 && !all.checked;
  }
  for (const button of document.querySelectorAll<HTMLButtonElement>("[data-needs-ticks]")) {
    button.disabled = count === 0;
  }
}

export function startLists(): void {
  document.addEventListener("input", ({ target }) => {
    if (!(target instanceof HTMLInputElement || target instanceof HTMLSelectElement)) return;
    if (target.form?.matches("[data-filter]")) applyFilter(target.form);
    if (target instanceof HTMLInputElement && target.matches("[data-tick-all]")) {
      for (const box of document.querySelectorAll<HTMLInputElement>("[data-tick]")) {
        box.checked = target.checked;
      }
    }
    showTicks();
  });
  document.addEventListener("merged", showTicks);

  document.addEventListener("submit", (event) => {
    const form = event.target as HTMLFormElement;
    if (!form.matches("[data-filter]")) return;
    event.preventDefault();
    // The next scan replaces this one.
    form.querySelector<HTMLInputElement>("[type=search]")?.select();
  });

  document.addEventListener("click", (event) => {
    const link = (event.target as Element).closest<HTMLAnchorElement>("a[data-in-place]");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    showAddress(link.href);
    if (link.closest(".pager")) link.closest(".panel")?.querySelector(".scroll")?.scrollTo(0, 0);
  });
}
