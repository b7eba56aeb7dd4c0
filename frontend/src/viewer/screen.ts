/** How large the screen's pixels are. No browser knows, so the user measures once. */

const KEY = "viewer.screen-pixels-per-mm";
const NOMINAL = 96 / 25.4;

/** In CSS pixels, which change with the browser's zoom. */
export function screenScale(): { pixelsPerMm: number; calibrated: boolean } {
  const stored = Number(localStorage.getItem(KEY));
  const calibrated = stored > 0;
  return { pixelsPerMm: calibrated ? stored / devicePixelRatio : NOMINAL, calibrated };
}

/** Takes what a ruler read along `bar`. */
export function calibrate(bar: HTMLElement, mm: number): void {
  localStorage.setItem(KEY, String((bar.getBoundingClientRect().width * devicePixelRatio) / mm));
}
