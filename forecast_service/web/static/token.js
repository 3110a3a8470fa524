// The dialog that asks for a token.

import { byId } from "./dom.js";

let asking = null;

/** Resolves to the token, or to "" if the operator declines. Requests that ask at once share one dialog. */
export function askForToken(why) {
  const [dialog, input] = [byId("token-dialog"), byId("token")];
  asking ??= new Promise((resolve) => {
    byId("token-why").textContent = why;
    byId("token-cancel").onclick = () => dialog.close();
    dialog.onclose = () => {
      resolve(dialog.returnValue === "use" ? input.value.trim() : "");
      input.value = "";
      asking = null;
    };
    dialog.returnValue = "";
    dialog.showModal();
  });
  return asking;
}
