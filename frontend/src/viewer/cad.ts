/** CAD marks, and the bar that says what CAD made of each image on the screen. */

import type { Annotation } from "./annotations";
import { address, type HungImage, json, type Point } from "./api";
import { make, offer, part } from "./dom";
import type { Viewer } from "./viewer";

type Outcome = "succeeded" | "partial" | "failed" | "unknown";

interface Mark {
  kind: "mass" | "calcifications" | "other";
  name: string;
  points: Point[];
  operating_point: number;
}

interface Results {
  reports: { outcome: Outcome; unplaced: number }[];
  images: Record<string, { outcome: Outcome; marks: Mark[] }>;
  most_point: number;
  recommended_point: number;
}

const TROUBLE = { partial: "CAD partly failed", failed: "CAD failed", unknown: "no CAD result" };
const HIDDEN = -1;

/** Words would cover tissue, so only a mark that is neither mass nor calcifications has any. */
function shape({ kind, name, points }: Mark, image?: HungImage): Annotation {
  const size = Math.max(image?.rows ?? 0, image?.columns ?? 0);
  const span = (axis: 0 | 1): Point => {
    const values = points.map((point) => point[axis]);
    const margin = size / (points.length > 1 ? 150 : 60);
    return [Math.min(...values) - margin, Math.max(...values) + margin];
  };
  const [[left, right], [top, bottom]] = [span(0), span(1)];
  const text = kind === "other" ? name : "";
  if (kind === "calcifications") {
    const box = [0, 1, 2, 3, 0].map((n): Point => [n % 3 ? right : left, n < 2 ? top : bottom]);
    return { kind: "polyline", frame: null, points: box, text };
  }
  const ring = Array.from({ length: 25 }, (_, step): Point => {
    const [cos, sin] = [Math.cos((step * Math.PI) / 12), Math.sin((step * Math.PI) / 12)];
    return [(left + right + (right - left) * cos) / 2, (top + bottom + (bottom - top) * sin) / 2];
  });
  return { kind: "polyline", frame: null, points: points.length > 1 ? points : ring, text };
}

export class Cad {
  private studies: Results[] = [];
  private unread = false;
  private chosen?: number;
  private loads = 0;

  constructor(private readonly viewer: Viewer) {}

  async load(studies: string[]): Promise<void> {
    const turn = ++this.loads;
    const asked = studies.map((uid) => json<Results>(address("studies", uid, "cad")));
    const answers = await Promise.all(asked).catch(() => undefined);
    if (turn !== this.loads) return;
    this.studies = answers ?? [];
    this.unread = !answers;
    this.choose(this.chosen);
  }

  private get most(): number {
    return Math.max(0, ...this.studies.map(({ most_point }) => most_point));
  }

  private get point(): number {
    const advised = this.studies.find(({ reports }) => reports.length)?.recommended_point;
    return Math.min(this.chosen ?? advised ?? 0, this.most);
  }

  private showing(marks: Mark[]): Mark[] {
    return marks.filter(({ operating_point }) => operating_point <= this.point);
  }

  choose(point?: number): void {
    this.chosen = point;
    const images = this.studies.flatMap(({ images }) => Object.entries(images));
    const shapes = images.map(([uid, { marks }]) => [
      uid,
      this.showing(marks).map((mark) => shape(mark, this.viewer.image(uid))),
    ]);
    this.viewer.setMarks("cad", Object.fromEntries(shapes));
  }

  private status({ uid, label }: HungImage): HTMLElement {
    const result = this.studies.map(({ images }) => images[uid]).find(Boolean);
    const { outcome, marks } = result ?? { outcome: "unknown", marks: [] };
    const count = this.viewer.overlays ? this.showing(marks).length : 0;
    const words = [
      count && `${count} mark${count === 1 ? "" : "s"}`,
      marks.length > count && `${marks.length - count} hidden`,
      outcome === "succeeded" ? !marks.length && "no marks" : TROUBLE[outcome],
    ];
    const tone = outcome === "succeeded" ? "" : "toned warn";
    return make("span", tone, `${label}: ${words.filter(Boolean).join(", ")}`);
  }

  reflect(): void {
    const { viewer, most } = this;
    const reports = this.studies.flatMap((study) => study.reports);
    part(viewer, "cad").hidden = !(reports.length || this.unread);
    const points = Array.from({ length: most + 1 }, (_, n): [string, string] => [
      String(n),
      most ? `Operating point ${n}${n ? (n === most ? ", most" : "") : ", fewest"}` : "Show marks",
    ]);
    offer(part(viewer, "cad-point"), [[String(HIDDEN), "Hide marks"], ...points], `${this.point}`);
    const unplaced = reports.reduce((sum, report) => sum + report.unplaced, 0);
    const warnings = [
      this.unread && "The CAD results could not be loaded.",
      unplaced && `Marks that cannot be placed: ${unplaced}`,
    ];
    part(viewer, "cad-status").replaceChildren(
      ...(this.unread ? [] : viewer.panes.map(({ image }) => this.status(image))),
      ...warnings.flatMap((words) => (words ? [make("span", "toned warn", words)] : [])),
    );
  }
}
