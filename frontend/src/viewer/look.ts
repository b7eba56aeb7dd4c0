/** What the user has done to an image, and keeping that as a presentation state. */

import type { Annotation } from "./annotations";
import { address, type HungImage, json, type Turn } from "./api";
import type { Greyscale, Voi, VoiWindow } from "./greyscale";

interface State extends Turn {
  uid: string;
  label: string;
  created_at: string | null;
  window: VoiWindow | null;
  voi: number | null;
  invert: boolean;
  annotations: Annotation[];
  overrides: boolean;
  omitted: string[];
}

export class Look {
  /** Counts through the frame's presets; a window of the user's own wins over it. */
  preset = 0;
  window: VoiWindow | null = null;
  invert = false;
  turn: Turn;
  /** The frame last on show, from 1. */
  frame: number;
  annotations: Annotation[] = [];
  /** Newest first. */
  states: State[] = [];
  state?: State;
  private readonly url: string;
  private restoring?: Promise<void>;

  constructor(private readonly image: HungImage) {
    this.turn = image.turn;
    this.frame = image.opening_frame;
    this.url = address("instances", image.uid, "presentation-states");
  }

  /** The state whose shutters and table come with the frames; empty for the image's own. */
  get override(): string {
    return this.state?.overrides ? this.state.uid : "";
  }

  voi({ vois }: Greyscale): Voi & { name?: string } {
    return this.window ?? vois[this.preset] ?? (vois[0] as Voi);
  }

  /** Measurements stay: they are work, and not a way of looking. */
  reset(): void {
    Object.assign(this, { preset: 0, window: null, invert: false, turn: this.image.turn });
  }

  /** Takes up the newest saved state, the first time that the image is shown. */
  restore(): Promise<void> {
    this.restoring ??= json<{ items: State[] }>(this.url).then(({ items }) => {
      this.states = items;
      if (items[0]) this.adopt(items[0]);
    });
    return this.restoring;
  }

  /** With no state, the image as it was stored. */
  adopt(state?: State): void {
    this.reset();
    this.state = state;
    this.annotations = structuredClone(state?.annotations ?? []);
    if (!state) return;
    this.preset = state.voi ?? 0;
    this.window = state.window;
    this.invert = state.invert;
    this.turn = { rotation: state.rotation, flip_horizontal: state.flip_horizontal };
  }

  async save(greyscale: Greyscale): Promise<void> {
    // The full range is no preset of the image's own, so it is saved as a window.
    const { name: _, ...voi } = this.voi(greyscale);
    const own = this.window !== null || this.preset === greyscale.vois.length - 1;
    this.state = await json<State>(this.url, {
      window: own ? voi : null,
      voi: own ? null : this.preset,
      state: this.override || null,
      invert: this.invert,
      ...this.turn,
      annotations: this.annotations,
    });
    this.states.unshift(this.state);
  }
}
