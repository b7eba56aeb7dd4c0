import "./styles/console.css";
import { startActions } from "./actions";
import { startBiopsy } from "./biopsy";
import { startDialog } from "./dialog";
import { startDisplayCheck } from "./display-check";
import { startKeys } from "./keys";
import { startLink } from "./link";
import { startLists } from "./lists";
import { startPrinting } from "./printing";
import { refreshAll, refreshTopic, startRegions } from "./regions";
import { startStrip } from "./strip";
import { startUpload } from "./upload";
import { startViewer } from "./viewer";

startRegions();
startActions();
startDialog();
startLists();
startKeys();
startStrip();
startViewer();
startBiopsy();
startUpload();
startPrinting();
startDisplayCheck();

const socketPath = document.querySelector<HTMLElement>("[data-socket]")?.dataset.socket;
if (socketPath) {
  startLink(socketPath, {
    onTopic: refreshTopic,
    onChange(state) {
      document.documentElement.dataset.link = state;
      // Whatever happened without a socket was announced to nobody.
      refreshAll();
    },
  });
}
