/** Tells the console that someone is at the screen, and warns before it signs an idle user out. */

const WARN_MS = 60_000;
const REPORT_MS = 30_000;
const ASK_MS = 3000;

function watch(warning: HTMLElement): void {
  const { address = "", csrf = "", left } = warning.dataset;
  let endsAt = Date.now() + 1000 * Number(left);
  let askedAt = Date.now();
  let present = false;

  /** Another tab may have kept the login alive, so the console is asked before anything is said. */
  async function ask(): Promise<void> {
    const method = present ? "POST" : "GET";
    present = false;
    askedAt = Date.now();
    try {
      const headers = { "HX-Request": "true", "X-CSRFToken": csrf };
      const response = await fetch(address, { method, headers });
      if (response.status === 401) endsAt = 0;
      else endsAt = Date.now() + 1000 * ((await response.json()) as { left_s: number }).left_s;
    } catch {
      present ||= method === "POST";
    }
    // Also with the console out of reach: the patient must leave the screen.
    if (endsAt < Date.now()) location.reload();
    else warning.togglePopover(endsAt - Date.now() < WARN_MS);
  }

  setInterval(() => {
    const leftMs = endsAt - Date.now();
    const seconds = warning.querySelector("b");
    if (seconds) seconds.textContent = `${Math.max(0, Math.round(leftMs / 1000))} s`;
    const quietMs = Date.now() - askedAt;
    if (leftMs < WARN_MS ? present || quietMs > ASK_MS : present && quietMs > REPORT_MS) void ask();
  }, 1000);

  for (const name of ["keydown", "pointerdown", "pointermove", "wheel"]) {
    const note = () => {
      present = true;
    };
    document.addEventListener(name, note, { capture: true, passive: true });
  }
}

const warning = document.querySelector<HTMLElement>("#idle");
if (warning) watch(warning);
