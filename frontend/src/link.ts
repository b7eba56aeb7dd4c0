/** The live link: a websocket that names what changed and never carries the data. */

const PING_MS = 3000;
const UNANSWERED_PINGS = 3;
const RETRY_MS = { first: 500, longest: 5000 };

export interface LinkListener {
  onTopic(topic: string): void;
  onChange(state: "live" | "lost"): void;
}

export function startLink(path: string, listener: LinkListener): void {
  const address = new URL(path, location.href);
  address.protocol = location.protocol === "https:" ? "wss:" : "ws:";
  let retryMs = RETRY_MS.first;

  function connect(): void {
    const socket = new WebSocket(address);
    let live = false;
    // Counted rather than timed, because a background tab runs its timers late.
    let unanswered = 0;
    const timer = setInterval(ping, PING_MS);

    function ping(): void {
      if (unanswered++ >= UNANSWERED_PINGS) lose();
      else if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ type: "ping" }));
    }

    // A pulled cable closes nothing, so this does not wait for the closing handshake.
    function lose(): void {
      clearInterval(timer);
      socket.onopen = socket.onmessage = socket.onclose = null;
      socket.close();
      listener.onChange("lost");
      setTimeout(connect, retryMs);
      retryMs = Math.min(2 * retryMs, RETRY_MS.longest);
    }

    socket.onopen = ping;
    socket.onclose = lose;
    socket.onmessage = (event: MessageEvent<string>) => {
      const { topic } = JSON.parse(event.data) as { topic: string };
      unanswered = 0;
      if (!live) {
        live = true;
        retryMs = RETRY_MS.first;
        listener.onChange("live");
      }
      if (topic !== "pong") listener.onTopic(topic);
    };
  }

  connect();
}
