/** What follows a button press: the server's answer, or the lack of one. */

import type { HtmxRequestConfig, HtmxResponseInfo } from "htmx.org";
import { closeDialog } from "./dialog";
import { refreshAll, showAddress } from "./regions";
import { clearToasts, showToast, type Toast } from "./toast";

const NO_ANSWER = "The console did not answer. Check what the page shows before you try again.";
const FAILURES: Record<number, string> = {
  403: "That was not allowed. Reload the page, or sign in with another role.",
  404: "That no longer exists.",
};
const FAULT = "The console met an error. Check what the page shows before you try again.";

interface Outcome {
  toast?: Toast;
  address?: string;
}

function on<Detail>(name: string, handle: (detail: Detail, event: Event) => void): void {
  document.addEventListener(name, (event) => handle((event as CustomEvent<Detail>).detail, event));
}

function byUser({ requestConfig }: HtmxResponseInfo): boolean {
  return !requestConfig.elt.hasAttribute("data-live");
}

export function startActions(): void {
  on<HtmxRequestConfig>("htmx:configRequest", ({ headers }) => {
    headers["X-CSRFToken"] = document.body.dataset.csrf ?? "";
  });

  // htmx's own class for this does not outlive a live update.
  const awaitingAnswer = new WeakSet<EventTarget>();
  on<HtmxResponseInfo>("htmx:beforeSend", (info) => {
    if (!byUser(info)) return;
    const { xhr, requestConfig } = info;
    const fromDialog = requestConfig.elt.closest("#dialog");
    awaitingAnswer.add(requestConfig.elt);
    xhr.addEventListener("readystatechange", () => {
      if (xhr.readyState !== XMLHttpRequest.DONE) return;
      awaitingAnswer.delete(requestConfig.elt);
      // A late answer to an earlier press must not close a dialog that was opened meanwhile.
      if (fromDialog && xhr.getResponseHeader("HX-Trigger")) closeDialog();
    });
  });

  // htmx would queue a second press and send it after the first. `hx-sync` asks for an order.
  on("htmx:confirm", (_, event) => {
    const source = event.target as Element;
    if (awaitingAnswer.has(source) && !source.matches("[hx-sync]")) event.preventDefault();
  });

  on<Outcome>("outcome", ({ toast, address }) => {
    if (toast) showToast(toast);
    else clearToasts();
    if (address) showAddress(address);
    else refreshAll();
  });

  on<HtmxResponseInfo>("htmx:responseError", (info) => {
    if (byUser(info)) showToast({ tone: "bad", text: FAILURES[info.xhr.status] ?? FAULT });
  });
  for (const name of ["htmx:sendError", "htmx:timeout"]) {
    on<HtmxResponseInfo>(name, (info) => {
      if (byUser(info)) showToast({ tone: "bad", text: NO_ANSWER });
    });
  }

  // By the second click of a double click, the button under the pointer may mean something else.
  document.addEventListener(
    "click",
    (event) => {
      const button = (event.target as Element).closest("button:not([data-repeats])");
      if (event.detail < 2 || !button) return;
      event.preventDefault();
      event.stopPropagation();
    },
    { capture: true },
  );

  // Back and Forward must not bring up a frozen page.
  window.addEventListener("pageshow", (event) => event.persisted && location.reload());
}
