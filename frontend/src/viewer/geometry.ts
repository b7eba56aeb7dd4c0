/** Where an image lies in its pane. A unit is a millimetre, or a pixel if the spacing is unknown. */

import type { HungImage, Point, Turn } from "./api";

/** Linked panes share one. `x` counts away from the chest wall, so that a pair moves mirrored. */
export interface View {
  zoom: number;
  x: number;
  y: number;
}

export type Wall = "left" | "right" | null;

export function fitted(): View {
  return { zoom: 1, x: 0, y: 0 };
}

function turning({ rotation, flip_horizontal }: Turn): DOMMatrix {
  return new DOMMatrix().scale(flip_horizontal ? -1 : 1, 1).rotate(rotation);
}

export function rotated(turn: Turn): Turn {
  return { ...turn, rotation: (turn.rotation + (turn.flip_horizontal ? 270 : 90)) % 360 };
}

export function apply(matrix: DOMMatrix, [x, y]: Point): Point {
  const point = matrix.transformPoint({ x, y });
  return [point.x, point.y];
}

/** Width and height on the screen, in units. */
export function extent({ rows, columns, spacing }: HungImage, turn: Turn): Point {
  const width = columns * (spacing?.column_mm ?? 1);
  const height = rows * (spacing?.row_mm ?? 1);
  return turn.rotation % 180 ? [height, width] : [width, height];
}

/** Where chest wall and axilla have got to, after any turning by hand. */
export function facing(image: HungImage, turn: Turn): { wall: Wall; upsideDown: boolean } {
  if (!image.chest_wall) return { wall: null, upsideDown: false };
  const byHand = turning(turn).multiply(turning(image.turn).inverse());
  const [x] = apply(byHand, [image.chest_wall === "left" ? -1 : 1, 0]);
  const wall = Math.abs(x) < 0.5 ? null : x < 0 ? "left" : "right";
  return { wall, upsideDown: apply(byHand, [0, 1])[1] < -0.5 };
}

/** From stored pixels to CSS pixels. `scale` is CSS pixels to a unit; `wall` is the edge to touch. */
export function placing(
  image: HungImage,
  turn: Turn,
  [width, height]: Point,
  scale: number,
  view: View,
  wall: Wall,
): DOMMatrix {
  const fromEdge = ((wall ? extent(image, turn)[0] : width / scale) / 2 + view.x) * scale;
  const matrix = new DOMMatrix()
    .translate(wall === "right" ? width - fromEdge : fromEdge, height / 2 + view.y * scale)
    .multiply(turning(turn))
    .scale(scale * (image.spacing?.column_mm ?? 1), scale * (image.spacing?.row_mm ?? 1))
    .translate(-image.columns / 2, -image.rows / 2);
  // At 1:1 each stored pixel must fall on exactly one of the screen's.
  matrix.e = Math.round(matrix.e * devicePixelRatio) / devicePixelRatio;
  matrix.f = Math.round(matrix.f * devicePixelRatio) / devicePixelRatio;
  return matrix;
}
