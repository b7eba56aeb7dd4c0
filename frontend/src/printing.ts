/** A Print button tells the dialog what the viewer shows, and how. */

import type { HtmxRequestConfig } from "htmx.org";
import type { Viewer } from "./viewer/viewer";

export function startPrinting(): void {
  document.addEventListener("htmx:configRequest", (event) => {
    const { elt, parameters } = (event as CustomEvent<HtmxRequestConfig>).detail;
    const panes = document.querySelector<Viewer>("image-viewer")?.panes;
    if (!panes || !elt.hasAttribute("data-print-screen")) return;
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
