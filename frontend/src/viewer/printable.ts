/** What the panes show, as the print dialog takes it. `printing/schemas.py` is the other side. */

import { measure } from "./annotations";
import type { Pane } from "./pane";
import type { Viewer } from "./viewer";
import "./viewer";

/** It travels in addresses, which proxies limit to 8 kB. */
const MOST_CHARACTERS = 6000;

/** The dialog's parameters. With `crowded` it says that the measurements were left out. */
export async function screenOf(viewer: Viewer): Promise<{ screen: string; crowded?: true }> {
  await viewer.settled();
  // A measurement's text comes from the frame.
  const measured = viewer.panes.filter(({ look }) => look.annotations.length);
  await Promise.all(measured.map((pane) => pane.goTo(pane.look.frame)));

  const looks = viewer.panes.map((pane) => ({ ...lookOf(pane), annotations: annotationsOf(pane) }));
  const whole = JSON.stringify(looks);
  if (encodeURIComponent(whole).length <= MOST_CHARACTERS) return { screen: whole };
  return { screen: JSON.stringify(viewer.panes.map(lookOf)), crowded: true };
}

function lookOf(pane: Pane): object {
  const { image, number, look } = pane;
  return {
    uid: image.uid,
    frame: number,
    voi: look.preset,
    window: look.window && [look.window.center, look.window.width],
    function: look.window?.function,
    state: look.override || undefined,
    invert: look.invert,
    ...look.turn,
    region: regionOf(pane),
  };
}

/** Left, top, right and bottom of what is in sight, unless that is all or nothing. */
function regionOf(pane: Pane): number[] | undefined {
  const { zoom, x, y } = pane.view;
  if (zoom <= 1 && !x && !y) return undefined;
  const [[ax, ay], [bx, by]] = [pane.toStored([0, 0]), pane.toStored(pane.size)];
  const [left, top] = [Math.floor(Math.min(ax, bx)), Math.floor(Math.min(ay, by))];
  const [right, bottom] = [Math.ceil(Math.max(ax, bx)), Math.ceil(Math.max(ay, by))];
  const area = (right - left) * (bottom - top);
  const isPart = area > 0 && area < pane.image.rows * pane.image.columns;
  return isPart ? [left, top, right, bottom] : undefined;
}

function annotationsOf({ look, number, frame }: Pane): object[] {
  return look.annotations
    .filter((one) => !one.frame || one.frame === number)
    .map((one) => ({
      kind: one.kind,
      points: one.points.map((point) => point.map((value) => Number(value.toFixed(1)))),
      text: one.text || (frame ? measure(one, frame) : ""),
    }));
}
