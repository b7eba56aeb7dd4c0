/** Keeps the chosen view in sight as the strip advances. */

export function startStrip(): void {
  let shown: string | undefined;
  function follow(): void {
    const tile =
      document.querySelector(".tile.next") ?? document.querySelector(".tile[aria-current]");
    if (tile?.id !== shown) tile?.scrollIntoView({ block: "nearest" });
    shown = tile?.id;
  }
  document.addEventListener("merged", follow);
  follow();
}
