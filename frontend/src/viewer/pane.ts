/** One image on the screen: first its quick preview, then the frame at full depth. */

import { type Annotation, drawShape, measure } from "./annotations";
import { address, type HungImage, type Point, reason } from "./api";
import { writeCorners } from "./corners";
import type { Surface } from "./cornerstone";
import { clamp, part } from "./dom";
import { type Frame, frameAddress } from "./frame";
import { apply, extent, facing, placing, type View, type Wall } from "./geometry";
import { colourLevels, greyLevels } from "./greyscale";
import type { Look } from "./look";
import { Painter, type Picture } from "./paint";
import { screenScale } from "./screen";

const MAGNIFICATION = { least: 0.01, most: 64 };

/** What a pane needs of the viewer around it. */
export interface Wallboard {
  /** Whether chest walls touch the edge of the pane. */
  readonly paired: boolean;
  readonly overlays: boolean;
  readonly selected?: Annotation;
  /** Whether a redraw has been asked for and is still to come. */
  readonly outdated: boolean;
  marksOn(uid: string): [layer: string, mark: Annotation][];
  redraw(): void;
}

export class Pane {
  frame?: Frame;
  /** The frame on show, from 1. */
  number: number;
  /** CSS pixels to a unit at zoom 1. */
  fit = 1;
  draft = false;
  private wanted: number;
  /** The look's `override` when the frame was last asked for. */
  private override = "";
  private surface?: Surface;
  private picture?: Picture & { key: string };
  private loading?: Promise<void>;
  private closed = false;
  private readonly loupe = new Painter();

  constructor(
    readonly element: HTMLElement,
    public image: HungImage,
    readonly look: Look,
    public view: View,
    private readonly board: Wallboard,
  ) {
    this.number = this.wanted = image.opening_frame;
    element.dataset.uid = image.uid;
    element.setAttribute("aria-label", image.label);
    part(element, "retry").addEventListener("click", () => void this.goTo(this.wanted));
  }

  /** Resolves once the preview has been drawn, or has failed. */
  async open(): Promise<void> {
    const preview = part<HTMLImageElement>(this.element, "preview");
    preview.src = address("instances", this.image.uid, "preview");
    preview.style.width = `${this.image.columns}px`;
    preview.style.height = `${this.image.rows}px`;
    const restored = this.look.restore().catch((error) => {
      this.tell(`Saved views could not be read. ${reason(error)}`);
    });
    await preview.decode().catch(() => preview.removeAttribute("src"));
    void restored.then(() => this.goTo(this.look.frame));
  }

  close(): void {
    this.closed = true;
    this.surface?.close();
    this.element.remove();
  }

  get size(): Point {
    return [this.element.clientWidth, this.element.clientHeight];
  }

  get fittingScale(): number {
    const [width, height] = extent(this.image, this.look.turn);
    return Math.min(this.size[0] / width, this.size[1] / height) || 1;
  }

  /** CSS pixels to a unit. */
  get scale(): number {
    return this.fit * this.view.zoom;
  }

  /** Pixels of the screen to one of the image, along its finer axis. */
  get magnification(): number {
    const { row_mm = 1, column_mm = 1 } = this.image.spacing ?? {};
    return this.scale * Math.min(row_mm, column_mm) * devicePixelRatio;
  }

  get sizeNote(): string {
    const { pixelsPerMm, calibrated } = screenScale();
    if (!this.image.spacing || Math.abs(this.scale / pixelsPerMm - 1) > 1e-6) return "";
    return calibrated ? "True size" : "True size if the screen has 96 dpi";
  }

  /** From stored pixels to CSS pixels within the pane. */
  get matrix(): DOMMatrix {
    return placing(this.image, this.look.turn, this.size, this.scale, this.view, this.wall);
  }

  private get wall(): Wall {
    return this.board.paired ? facing(this.image, this.look.turn).wall : null;
  }

  /** The nearest point of the stored image. */
  toStored(point: Point): Point {
    const [x, y] = apply(this.matrix.inverse(), point);
    return [clamp(x, 0, this.image.columns), clamp(y, 0, this.image.rows)];
  }

  pan(dx: number, dy: number): void {
    this.view.x += (this.wall === "right" ? -dx : dx) / this.scale;
    this.view.y += dy / this.scale;
  }

  /** Keeps `about` still. Without it, the middle; or, from the whole view, the breast. */
  zoom(factor: number, about?: Point): void {
    const [width, height] = this.size;
    const { wall } = facing(this.image, this.look.turn);
    const towardsWall = (extent(this.image, this.look.turn)[0] * this.scale) / 4;
    const middle = apply(this.matrix, [this.image.columns / 2, this.image.rows / 2]);
    const whole = wall && this.view.zoom === 1 && factor > 1;
    const breast: Point = [middle[0] + (wall === "left" ? -towardsWall : towardsWall), middle[1]];
    const still = about ?? (whole ? breast : [width / 2, height / 2]);
    const stored = apply(this.matrix.inverse(), still);
    const now = this.magnification;
    const { least, most } = MAGNIFICATION;
    this.view.zoom *= clamp(now * factor, Math.min(now, least), Math.max(now, most)) / now;
    const [x, y] = apply(this.matrix, stored);
    this.pan(still[0] - x, still[1] - y);
  }

  step(frames: number): void {
    void this.goTo(this.wanted + frames);
  }

  /** Frames that are asked for while another loads are skipped, all but the last. */
  goTo(number: number): Promise<void> {
    this.wanted = clamp(number, 1, this.image.frames);
    if (this.override !== this.look.override) this.frame = undefined;
    this.override = this.look.override;
    this.loading ??= this.catchUp().finally(() => {
      this.loading = undefined;
    });
    return this.loading;
  }

  private async catchUp(): Promise<void> {
    try {
      const { Surface, loadFrame } = await import("./cornerstone");
      const { uid, frames } = this.image;
      while (!this.closed && (!this.frame || this.number !== this.wanted)) {
        this.surface ??= new Surface(part(this.element, "surface"), (picture) => {
          this.element.classList.add("full");
          this.element.ariaBusy = String(
            picture !== this.picture || picture.draft || this.board.outdated || !this.frame,
          );
        });
        const number = this.wanted;
        const next = number + (number < this.number ? -1 : 1);
        const { override } = this;
        const stack = Array.from({ length: frames }, (_, at) =>
          frameAddress(uid, at + 1, override),
        );
        const frame = await this.surface.open(stack, number - 1);
        if (override !== this.override) continue;
        this.frame = frame;
        this.number = this.look.frame = number;
        if (this.element.classList.contains("failed")) this.tell("");
        this.element.classList.remove("failed");
        this.board.redraw();
        // A failure shows when that frame is really wanted.
        const ahead = stack[next - 1];
        if (ahead) loadFrame(ahead).catch(() => {});
      }
    } catch (error) {
      this.element.classList.add("failed");
      this.element.ariaBusy = "false";
      this.tell(`Frame ${this.wanted} cannot be shown. ${reason(error)}`);
    }
  }

  private tell(problem: string): void {
    part(this.element, "problem").hidden = !problem;
    part(this.element, "cause").textContent = problem;
  }

  draw(): void {
    if (this.surface && this.override !== this.look.override) void this.goTo(this.wanted);
    const { matrix, frame } = this;
    part(this.element, "preview").style.transform = matrix.toString();
    writeCorners(this);
    if (!frame || !this.surface) return;
    this.element.ariaBusy = "true";
    this.surface.draw(this.pictureOf(frame), matrix, this.look.turn);

    const layer = part<SVGElement>(this.element, "shapes");
    const here = ({ frame }: Annotation) => !frame || frame === this.number;
    layer.replaceChildren();
    for (const [name, mark] of this.board.overlays ? this.board.marksOn(this.image.uid) : []) {
      if (here(mark)) drawShape(layer, mark, matrix).dataset.layer = name;
    }
    this.look.annotations.forEach((annotation, index) => {
      if (!here(annotation)) return;
      annotation.text ||= measure(annotation, frame);
      const shape = drawShape(layer, annotation, matrix);
      shape.dataset.annotation = String(index);
      shape.classList.toggle("selected", annotation === this.board.selected);
    });
  }

  private pictureOf(frame: Frame): Picture {
    const { look, draft } = this;
    const { overlays } = this.board;
    const key = JSON.stringify([look.preset, look.window, look.invert, overlays, draft]);
    if (this.picture?.frame !== frame || this.picture.key !== key) {
      const levels = frame.greyscale
        ? greyLevels(frame.greyscale, look.voi(frame.greyscale), look.invert)
        : colourLevels(look.invert);
      this.picture = { key, frame, levels, overlays, draft };
    }
    return this.picture;
  }

  /** Shows what lies under `at` twice as large, and at least pixel for pixel. */
  magnify(at: Point | null): void {
    const glass = part<HTMLCanvasElement>(this.element, "magnifier");
    glass.hidden = !(at && this.picture);
    if (!at || !this.picture) return;
    const size = Math.round(glass.clientWidth * devicePixelRatio);
    glass.width = glass.height = size;
    glass.style.left = `${at[0]}px`;
    glass.style.top = `${at[1]}px`;
    const matrix = new DOMMatrix()
      .translate(size / 2, size / 2)
      .scale(Math.max(2, 1 / this.magnification) * devicePixelRatio)
      .translate(-at[0], -at[1])
      .multiply(this.matrix);
    this.loupe.paint(glass, this.picture, matrix);
  }
}
