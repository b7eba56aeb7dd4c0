import "./styles/console.css";
import { startActions } from "./actions";
import { startDialog } from "./dialog";
import { startKeys } from "./keys";
import { startLink } from "./link";
import { startLists } from "./lists";
import { refreshAll, refreshTopic, startRegions } from "./regions";
import { startStrip } from "./strip";

startRegions();
startActions();
startDialog();
startLists();
startKeys();
startStrip();

const socketPath = document.body.dataset.socket;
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
