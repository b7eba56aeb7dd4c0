/** Building blocks. Strings always go in as text. */

export function part<Found extends Element = HTMLElement>(root: Element, name: string): Found {
  const found = root.querySelector<Found>(`[data-part="${name}"]`);
  if (!found) throw new Error(`The viewer's template has no ${name}.`);
  return found;
}

export function make<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

/** Leaves a list alone while it is right, because rebuilding it would close it. */
export function offer(select: HTMLSelectElement, options: [string, string][], value: string): void {
  const offered = JSON.stringify(options);
  if (select.dataset.offered !== offered) {
    select.dataset.offered = offered;
    select.replaceChildren(...options.map(([key, words]) => new Option(words, key)));
  }
  select.value = value;
}

export function clamp(value: number, lowest: number, highest: number): number {
  return Math.min(Math.max(value, lowest), highest);
}

export function figure(value: number): string {
  return Math.abs(value) >= 100 ? value.toFixed(0) : String(Number(value.toPrecision(3)));
}
