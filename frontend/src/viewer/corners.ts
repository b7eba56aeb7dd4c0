/** The text in a pane's corners. */

import { figure, make, part } from "./dom";
import { facing } from "./geometry";
import type { Pane } from "./pane";

const CURVES = { LINEAR: "", LINEAR_EXACT: "", SIGMOID: " sigmoid" };

function write(pane: Pane, corner: string, ...lines: (Node | string | false | undefined)[]): void {
  const shown = lines.filter((line): line is Node | string => Boolean(line));
  part(pane.element, corner).replaceChildren(...shown.map((line) => make("div", "", line)));
}

function windowWords({ frame, look }: Pane): string {
  if (!frame?.greyscale) return "";
  const voi = look.voi(frame.greyscale);
  if ("entries" in voi) return voi.name ?? "";
  return `W ${figure(voi.width)} · C ${figure(voi.center)}${CURVES[voi.function]}`;
}

export function writeCorners(pane: Pane): void {
  const { image, look, frame } = pane;
  const { wall, upsideDown } = facing(image, look.turn);
  // Side and view stand by the axilla, away from the chest wall.
  if (wall) pane.element.dataset.wall = wall;
  else delete pane.element.dataset.wall;
  pane.element.classList.toggle("upside-down", upsideDown);

  const flags = [...(image.is_prior ? ["Prior"] : []), ...image.warnings];
  const { rotation, flip_horizontal } = look.turn;
  const changes = [
    `${figure(100 * pane.magnification)} %`,
    pane.sizeNote,
    look.invert && "Inverted",
    flip_horizontal !== image.turn.flip_horizontal && "Flipped",
    rotation !== image.turn.rotation && "Rotated",
  ];
  write(
    pane,
    "view",
    make("b", "", image.label),
    ...flags.map((words) => make("mark", words === "Prior" ? "info" : "warn", words)),
    image.accepted && !image.is_prior && make("mark", "ok", "Accepted"),
    make("span", "detail", image.kind),
  );
  write(pane, "who", ...image.patient, ...image.made);
  write(pane, "how", ...image.technique);
  write(
    pane,
    "shown",
    image.frames > 1 && `Frame ${pane.number} of ${image.frames}`,
    frame?.position,
    ...(look.state?.omitted ?? []).map((words) => make("mark", "warn", words)),
    frame ? windowWords(pane) : make("mark", "info", "Preview"),
    changes.filter(Boolean).join(" · "),
  );
}
