/** A Print button tells the dialog what the viewer shows, and how. */

import type { HtmxRequestConfig } from "htmx.org";
import type { Viewer } from "./viewer/viewer";

function viewerOf(button: EventTarget | null): Viewer | null {
  const prints = button instanceof Element && button.hasAttribute("data-print-screen");
  return prints ? document.querySelector("image-viewer") : null;
}

async function settled(viewer: Viewer): Promise<void> {
  await import("./viewer/viewer");
  await viewer.settled();
}

export function startPrinting(): void {
  // The dialog's choices must not depend on how far the viewer has loaded.
  let waiting = false;
  document.addEventListener("htmx:confirm", (event) => {
    const viewer = viewerOf(event.target);
    if (!viewer || event.defaultPrevented) return;
    event.preventDefault();
    if (waiting) return;
    const { classList } = event.target as Element;
    waiting = true;
    classList.add("htmx-request");
    void settled(viewer).finally(() => {
      waiting = false;
      classList.remove("htmx-request");
      (event as CustomEvent).detail.issueRequest(true);
    });
  });

  document.addEventListener("htmx:configRequest", (event) => {
    const { elt, parameters } = (event as CustomEvent<HtmxRequestConfig>).detail;
    const panes = viewerOf(elt)?.panes;
    if (!panes) return;
    const screen = panes.map(({ image, number, look }) => ({
      uid: image.uid,
      frame: number,
      voi: look.preset,
      window: look.window && [look.window.center, look.window.width],
      invert: look.invert,
    }));
    Object.assign(parameters, { screen: JSON.stringify(screen) });
  });
}
